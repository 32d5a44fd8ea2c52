#!/bin/bash
# Runs the GoogleTest programs named by the arguments under valgrind, which must find nothing.
set -euo pipefail

# Valgrind is no judge of processes that are meant to die, and its processor has one rounding mode.
export GTEST_FILTER='-*DeathTest*:RoundingMode.*' GTEST_BRIEF=1 UK_TEST_DIVISOR=500

for program in "$@"; do
  echo "$program"
  valgrind --quiet --error-exitcode=1 --leak-check=full --fair-sched=yes "$program"
done
