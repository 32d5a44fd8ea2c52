#!/bin/bash
# A few seconds of stress pass, and the program notices a planted hang and a planted leak.
set -euo pipefail

stress=$1
"$stress" --seconds=6 --seed=1

expect_failure() {
  local output
  if output=$("$stress" --seed=7 --rounds=1 "--plant=$1" 2>&1); then
    echo "a planted $1 went unnoticed"
    exit 1
  fi
  shift
  for text in "seed 7" "$@"; do
    [[ $output == *"$text"* ]] || { echo "no '$text' in: $output" && exit 1; }
  done
}
expect_failure hang "no progress" "planted"
expect_failure leak "descriptors"
