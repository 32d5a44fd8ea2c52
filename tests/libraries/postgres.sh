#!/bin/bash
# Becomes a PostgreSQL server with a new database: postgres.sh FOLDER PORT
set -euo pipefail

# It refuses to run as root, and yet must read a cache that may be root's alone.
as_user=()
if ((EUID == 0)); then
  as_user=(unshare --map-user=65534 --map-group=65534)
  if ! "${as_user[@]}" true 2>/dev/null; then
    as_user=(setpriv --reuid=65534 --regid=65534 --clear-groups --pdeathsig=keep
      --securebits=+no_setuid_fixup --inh-caps=+dac_override --ambient-caps=+dac_override)
  fi
fi

"${as_user[@]}" external/unpacked/bin/initdb --pgdata="$1" --username=test --auth=trust \
  --no-locale --no-sync >/dev/null
exec "${as_user[@]}" external/unpacked/bin/postgres -D "$1" -h 127.0.0.1 -p "$2" -k "" -F \
  -c log_min_messages=fatal
