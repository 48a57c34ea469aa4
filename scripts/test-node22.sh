#!/usr/bin/env bash
# Runs the tests on Node 22 with better-sqlite3 13, in a copy of the working tree.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir "$work/node" "$work/project"

(cd "$work/node" && npm init --yes >/dev/null && npm install node@22)
export PATH="$work/node/node_modules/node/bin:$PATH"
export PROCESS_LOG_CSV=${PROCESS_LOG_CSV:-$root/../shared/data/receipt.csv}

(cd "$root" && git ls-files -z --cached --others --exclude-standard | tar --null -T - -cf -) |
  tar -xf - -C "$work/project"
cd "$work/project"
# No install scripts: version 13 ships its binaries, and version 12 would compile first.
npm install --ignore-scripts --save-dev better-sqlite3@13
node -p "process.version + ' with better-sqlite3 ' + require('better-sqlite3/package.json').version"
npx vitest run "$@"
