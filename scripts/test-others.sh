#!/usr/bin/env bash
# Runs the tests on what `npm test` leaves out, in copies of the working tree on Node 24.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
DRIZZLE_1=(drizzle-orm@1.0.0-rc.6 drizzle-kit@1.0.0-rc.6)

mkdir "$work/node" "$work/project"
(cd "$work/node" && npm init --yes >/dev/null && npm install node@24)
export PATH="$work/node/node_modules/node/bin:$PATH"
export PROCESS_LOG_CSV=${PROCESS_LOG_CSV:-$root/../shared/data/receipt.csv}

(cd "$root" && git ls-files -z --cached --others --exclude-standard | tar --null -T - -cf -) |
  tar -xf - -C "$work/project"
cd "$work/project"
# Here the tests of the other drivers and of release 1 take turns at being skipped.
unset REQUIRE_SERVERS

# No install scripts: better-sqlite3 13 ships its binaries, and version 12 would compile first.
use() {
  echo "== $(node --version) with $*"
  npm install --ignore-scripts --prefer-offline --legacy-peer-deps --no-audit --save-dev "$@"
}

use better-sqlite3@13 postgres@3
STORES=sqlite,postgres DRIVERS=others npx vitest run test/contract test/faults/stores "$@"

use postgres@4 "${DRIZZLE_1[@]}"
npx vitest run test/contract test/types "$@"
STORES=sqlite,postgres DRIVERS=others npx vitest run test/contract/stores test/contract/mapping test/faults/stores "$@"
