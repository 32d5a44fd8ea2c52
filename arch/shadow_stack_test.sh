#!/bin/bash
# Code built with -fcf-protection claims to support shadow stacks and branch tracking. Once it uses
# the switch, which supports neither, the linked file must claim neither.
set -euo pipefail

plain=$(readelf --notes "$1")
switching=$(readelf --notes "$2")
for feature in SHSTK IBT; do
  [[ $plain == *$feature* ]] || { echo "the control does not claim $feature" && exit 1; }
  [[ $switching != *$feature* ]] || { echo "code that switches claims $feature" && exit 1; }
done
