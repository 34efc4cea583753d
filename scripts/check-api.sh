#!/usr/bin/env bash
# Fails if an exported name of the last release has changed in a way that breaks its users.
#
#   scripts/check-api.sh APIDIFF           compares with the descriptions in .ci/api
#   scripts/check-api.sh APIDIFF --record  replaces them; do this on a release
#
# APIDIFF is the program from: go build -C tools -o DIR golang.org/x/exp/cmd/apidiff
set -euo pipefail
apidiff=$(realpath "${1:?give the path of apidiff}")
cd "$(dirname "$0")/.."
module=$(go list -m)
export GOFLAGS=-tags=mpi # which brings in train/mpi

if [ "${2:-}" = --record ]; then
  rm -rf .ci/api
  mkdir .ci/api
  for package in $(go list ./... | grep -Ev '/(cmd|examples|internal)/'); do
    folder=${package#"$module"/}
    "$apidiff" -w ".ci/api/${folder//\//.}" "$package"
  done
  # A description names source files. Local folders are blanked at their own length, which its format counts.
  for local in "$PWD" "$(go env GOMODCACHE)" "$(go env GOROOT)"; do
    LOCAL=$local perl -pi -e 's/\Q$ENV{LOCAL}\E/"_" x length $&/ge' .ci/api/*
  done
  exit
fi

status=0
for description in .ci/api/*; do
  folder=$(basename "$description" | tr . /)
  # apidiff succeeds whatever it finds, so its output decides.
  breaks=$("$apidiff" -incompatible "$description" "$module/$folder")
  if [ -n "$breaks" ]; then
    printf 'These changes to %s break users of the last release:\n%s\n' "$folder" "$breaks" >&2
    status=1
  fi
done
exit "$status"
