#!/bin/bash
# check.sh MODEL.pml: the model must hold, and must fail without any one of its safeguards.
set -euo pipefail

model=$(basename "$1")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cp "$(dirname "$1")"/*.pml "$work"
cd "$work"

spin -a "$model"
gcc -O1 -w -DSAFETY -DNOFAIR -DCOLLAPSE -DMEMLIM=1024 -o pan pan.c

# Each model judges its own final states, hence -E.
search() { REMOVED=$1 ./pan -E -n -m1000000 -w24 >log; }

fail() {
  cat log
  echo "$model: $1" >&2
  exit 1
}

search 0
if ! grep -q 'errors: 0$' log; then
  REMOVED=0 ./pan -r
  fail "does not hold; the trail is above"
fi
if grep -qE 'too small|not completed|MEMLIM' log; then fail "the search was cut short"; fi
echo "holds: $(grep 'states, stored' log)"

removals=0
while read -r _ safeguard number; do
  search "$number"
  grep -q 'assertion violated' log || fail "still holds without $safeguard"
  if grep -q 'assertion violated.*size<' log; then fail "a store buffer overflowed"; fi
  echo "fails without $safeguard"
  removals=$((removals + 1))
done < <(grep '^#define SAFEGUARD_' "$model")
((removals > 0)) || fail "names no safeguard"
