#!/usr/bin/env bash
# Runs the tests on what `npm test` leaves out, in a copy of the working tree on Node 24 and 22.
# Further arguments go to vitest.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
flags=("$@")

use_node() {
  mkdir "$work/node$1"
  echo '{ "private": true, "allowScripts": { "node": true } }' >"$work/node$1/package.json"
  (cd "$work/node$1" && npm install --prefer-offline --no-audit --no-fund "node@$1")
  export PATH="$work/node$1/node_modules/node/bin:$PATH"
}

mkdir "$work/project"
(cd "$root" && git ls-files -z --cached --others --exclude-standard |
  tar --null --ignore-failed-read -T - -cf -) | tar -xf - -C "$work/project"
cd "$work/project"
# Each round skips the stores that it does not name, and the tests that need release 1.
unset REQUIRE_SERVERS

# No install scripts: better-sqlite3 13 ships its binaries, and version 12 would compile first.
use() {
  echo "== $(node --version) with $*"
  npm install --ignore-scripts --prefer-offline --legacy-peer-deps --no-audit --no-fund --save-dev "$@"
}

failed=0
round() {
  local began=$SECONDS outcome=passed drivers=$1 stores=$2
  shift 2
  DRIVERS=$drivers STORES=$stores node_modules/.bin/vitest run "$@" ${flags[@]+"${flags[@]}"} ||
    { outcome=FAILED && failed=1; }
  echo "== On Node $(node --version), the $drivers drivers on $stores $outcome, in $((SECONDS - began)) s"
}

# Tests that meet Drizzle. The library's own statements do not go through it.
on_drizzle=(test/contract/{stores,values,mapping,find-or-create,units,with-rollback})
# And those that meet what differs between drivers: values, errors, cancelling, and notifications.
on_drivers=("${on_drizzle[@]}" test/contract/{payloads,repositories,stream-versions,parallel-loads}
  test/contract/{savepoints,failed-commits,interruption,contention,closing,idempotency,redaction}
  test/contract/{jobs,subscription-delivery,subscription-log,pruning.test,copy-log,cli.test})

use_node 22
use better-sqlite3@13 postgres@3
round others sqlite test/contract/{stores,values,mapping-columns,payloads,repositories}

use_node 24
round others sqlite,postgres "${on_drivers[@]}" test/faults/stores

use postgres@4 drizzle-orm@1.0.0-rc.6 drizzle-kit@1.0.0-rc.6
round usual memory,sqlite,postgres,mysql "${on_drizzle[@]}" test/types

# Where postgres.js meets its own part of Drizzle 1.0, and the faults on its version 4. The two SQLite
# drivers share theirs, and drizzle-kit has had its turn on both lines.
round others postgres test/contract/{stores,values,mapping} test/faults/stores \
  --exclude test/contract/stores/migrations.test.ts

exit $failed
