#!/usr/bin/env bash
# Builds the release archives and their checksums, without cgo.
#
#   scripts/release.sh [VERSION [FOLDER]]
#
# VERSION defaults to `git describe`, and FOLDER to dist. TARGETS, such as
# "linux/amd64 darwin/arm64", narrows the platforms.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
version=${1:-$(git -C "$root" describe --tags --always --dirty)}
out=${2:-$root/dist}
targets=${TARGETS:-linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64 windows/arm64}

if [[ ! $version =~ ^[A-Za-z0-9][A-Za-z0-9.+_-]*$ ]]; then
  echo "release.sh: \"$version\" cannot be part of a file name; give a version such as v0.1.0" >&2
  exit 2
fi
if [[ $targets == *windows* ]] && ! command -v zip >/dev/null; then
  echo "release.sh: the Windows archives need zip; install it" >&2
  exit 1
fi

mkdir -p "$out"
out=$(cd "$out" && pwd)
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT

archives=()
for target in $targets; do
  os=${target%/*} arch=${target#*/}
  name=koopnode-$version-$os-$arch
  mkdir "$stage/$name"
  CGO_ENABLED=0 GOOS=$os GOARCH=$arch go build -C "$root" -trimpath -ldflags "-s -w -X main.version=$version" -o "$stage/$name/" ./cmd/koopnode
  # The README and the docs read the files in examples/data, and link to the programs beside them.
  cp -R "$root/LICENSE" "$root/README.md" "$root/docs" "$root/examples" "$stage/$name/"
  if [ "$os" = windows ]; then
    archive=$name.zip
    rm -f "$out/$archive" # zip would add to it
    (cd "$stage" && zip -qr "$out/$archive" "$name")
  else
    archive=$name.tar.gz
    tar -C "$stage" -czf "$out/$archive" "$name"
  fi
  archives+=("$archive")
  echo "$out/$archive"
done

cd "$out"
if command -v sha256sum >/dev/null; then sha256sum "${archives[@]}"; else shasum -a 256 "${archives[@]}"; fi >SHA256SUMS
echo "$out/SHA256SUMS"
