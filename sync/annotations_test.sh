#!/bin/bash
# Clang's analysis must warn on exactly the lines of the probe that are marked.
set -euo pipefail

ln -s "$PWD" "$TEST_TMPDIR/uk"
clang++ -std=c++20 -I "$TEST_TMPDIR" -fsyntax-only -Wthread-safety \
  -Xclang -verify -Xclang -verify-ignore-unexpected=note "$1"
