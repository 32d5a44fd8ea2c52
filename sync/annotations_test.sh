#!/bin/bash
# Clang's analysis must warn on exactly the lines of the probe that are marked.
set -euo pipefail

# A component's tests must pass where gcc is the only compiler. tools/test installs Clang.
if ! command -v clang++ >/dev/null; then
  echo "skipped: clang++ is not installed"
  exit 0
fi

ln -s "$PWD" "$TEST_TMPDIR/uk"
clang++ -std=c++20 -I "$TEST_TMPDIR" -fsyntax-only -Wthread-safety \
  -Xclang -verify -Xclang -verify-ignore-unexpected=note "$1"
