version: "2"

run:
  build-tags: [mpi]

linters:
  default: standard
  enable: [errorlint, misspell, revive]
  settings:
    revive:
      enable-default-rules: true
      rules:
        - name: exported
    staticcheck:
      dot-import-whitelist:
        - github.com/mmcloughlin/avo/build
        - github.com/mmcloughlin/avo/operand
        - github.com/mmcloughlin/avo/reg
  exclusions:
    rules:
      # avo's generators are written as assembly, with its names unqualified.
      - path: kernelgen/
        linters: [revive]
        text: dot-imports

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
