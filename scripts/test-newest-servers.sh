#!/usr/bin/env bash
# Runs the store and mapping tests on MySQL 8.4 and PostgreSQL 18, which Debian does not have. They
# come from conda-forge, and run in a temporary folder. Further arguments go to vitest.
set -euo pipefail
cd "$(dirname "$0")/.."
command -v micromamba >/dev/null || { echo 'This needs micromamba on the PATH.' >&2 && exit 1; }

work=$(mktemp -d)
chmod 755 "$work"
servers=()
clean_up() {
  [ ${#servers[@]} -eq 0 ] || kill -QUIT "${servers[@]}" || true
  wait
  rm -rf "$work"
}
trap clean_up EXIT

# Neither server agrees to run as root.
mkdir "$work/data"
as_owner=()
if [ "$(id -u)" -eq 0 ]; then
  chown nobody "$work/data"
  as_owner=(setpriv --reuid nobody --regid "$(id -g nobody)" --clear-groups)
fi

free_port() {
  node -e "const s = net.createServer().listen(0, '127.0.0.1', () => console.log(s.address().port + '') || s.close())"
}

# Waits for a server's log to say that it takes connections.
wait_for() {
  for _ in $(seq 120); do
    grep -q "$2" "$1" && return
    sleep 0.5
  done
  cat "$1" >&2
  return 1
}

micromamba create -q -y -p "$work/mysql" -c conda-forge mysql-server=8.4
micromamba create -q -y -p "$work/postgres" -c conda-forge postgresql=18

port=$(free_port)
# This build's default character set is not the one that MySQL ships with.
mysqld=("${as_owner[@]}" "$work/mysql/bin/mysqld" --no-defaults "--datadir=$work/data/mysql"
  "--tmpdir=$work/data" --character-set-server=utf8mb4 --collation-server=utf8mb4_0900_ai_ci)
"${mysqld[@]}" --initialize-insecure
"${mysqld[@]}" --port="$port" --bind-address=127.0.0.1 "--socket=$work/data/socket" --mysqlx=0 \
  --innodb-flush-log-at-trx-commit=2 --sync-binlog=0 >"$work/mysql.log" 2>&1 &
servers+=($!)
export MYSQL_URL=mysql://root@127.0.0.1:$port/mysql
wait_for "$work/mysql.log" 'ready for connections'

port=$(free_port)
"${as_owner[@]}" env -C "$work" postgres/bin/initdb -D data/postgres -U postgres -A trust -E UTF8 --no-sync >/dev/null
"${as_owner[@]}" env -C "$work" postgres/bin/postgres -D data/postgres -h 127.0.0.1 -p "$port" -k '' -F \
  >"$work/postgres.log" 2>&1 &
servers+=($!)
export POSTGRES_URL=postgres://postgres@127.0.0.1:$port/postgres
wait_for "$work/postgres.log" 'ready to accept connections'

[ $# -gt 0 ] || set -- test/contract/{stores,values,mapping,stream-versions,repositories,idempotency} \
  test/faults/stores/{connections,lost-answers,abandoned-sessions}
STORES=postgres,mysql node_modules/.bin/vitest run "$@"
