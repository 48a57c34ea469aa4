// Writes a format's databases, once, with the release that introduces it:
//   POSTGRES_URL=... MYSQL_URL=... npx tsx test/formats/write.ts <format>
// It needs pg_dump and mariadb-dump. It never replaces a file: they are the promise.
import { execFileSync } from 'node:child_process';
import { constants, copyFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { createUnitOfWork } from 'aftercommit';
import { job, recurring } from 'aftercommit/jobs';
import { createDatabase, type Database } from '../support/databases.js';
import { Cart, cartMapping } from '../support/domain.js';
import { openStore } from '../support/open-store.js';
import { createTables, SCHEMAS } from '../support/schema.js';
import {
  EVERY_KIND,
  FAR,
  Journal,
  KEY,
  LOG,
  METADATA,
  RESULT,
  SCHEDULE,
  SNAPSHOTS,
} from './contents.js';

async function fill(database: Database): Promise<void> {
  const open = () =>
    createUnitOfWork({
      store: openStore(database.kind, database.address),
      aggregates: [Journal],
      onError: () => undefined,
    });
  async function append(entries: typeof LOG, snapshots?: typeof SNAPSHOTS): Promise<void> {
    await using uow = open();
    const journals = uow.repository(Journal, { snapshots });
    for (const { id, data } of entries) {
      const write = async (): Promise<void> => {
        const journal = (await journals.find(id)) ?? new Journal(id);
        journal.write(data);
        journals.add(journal);
      };
      await uow.run(write, { metadata: METADATA });
    }
  }

  await append(LOG.slice(0, 2), SNAPSHOTS);
  await append(LOG.slice(2, 5));
  const uow = open();
  await uow.run(() => RESULT, { idempotencyKey: KEY });
  const refuse = ({ data }: { data: unknown }): void => {
    // Without a stack, which would hold paths of this machine.
    if (data === 'parked') throw Object.assign(new Error('refused'), { stack: 'Error: refused' });
  };
  const once = { from: 'beginning', types: ['Written'], retry: { attempts: 1 } } as const;
  await uow.subscribe('behind', refuse, once).caughtUp();
  await uow.subscribe('plain', () => undefined, { from: 'beginning' }).caughtUp();
  await uow.close();
  await append(LOG.slice(5));

  await database.query("insert into aftercommit_removals values ('7', 'cart', 4)");
  // What a process leaves behind when it is killed.
  await database.query(
    "insert into aftercommit_subscription_workers values ('plain', 'killed', 'active', 1)",
  );
  await database.query(
    "update aftercommit_subscription_partitions set owner = 'killed' where name = 'plain'",
  );
}

/** Jobs in each state, a projection, a redacted event and a pruned one. */
async function fillAdditions(database: Database): Promise<void> {
  const { kind, address } = database;
  await using uow = createUnitOfWork({
    store: openStore(kind, address),
    aggregates: [Journal],
    onError: () => undefined,
  });
  const tasks = job(uow, 'task');
  await uow.run(() => tasks.schedule('parked', { key: 'parked' }));
  const refuse = (): never => {
    throw Object.assign(new Error('refused'), { stack: 'Error: refused' });
  };
  const worker = tasks.handle(refuse, { retry: { attempts: 1 } });
  recurring(uow, 'leap day', SCHEDULE, () => undefined);
  await uow.drain();
  await worker.stop();
  const schedule = (): void => {
    tasks.schedule(EVERY_KIND, { key: KEY, at: FAR });
    tasks.schedule(EVERY_KIND);
  };
  await uow.run(schedule, { metadata: METADATA });
  await database.query(`update aftercommit_jobs set owner = 'killed#1'
    where name = 'task' and run_at < ${FAR.getTime()}`);

  await uow.run(() => uow.repository(Journal).redact('KINDS ', () => 'redacted'));
  for (const statement of createTables(kind)) await database.query(statement);
  const cart = new Cart('8');
  cart.abandon();
  const carts = uow.repository(Cart, { mapping: cartMapping(SCHEMAS[kind]) });
  await uow.run(() => carts.add(cart));
  await uow.subscribe('plain', () => undefined, { from: 'beginning' }).caughtUp();
  await uow.projection('totals', () => undefined, { version: 2 }).caughtUp();
  await uow.pruneEvents(FAR, { aggregates: [Cart] });
  for (const table of ['notes', 'cart_lines', 'cart_tags', 'carts'])
    await database.query(`drop table ${table}`);
}

function dump({ kind, address }: Database): string {
  const run = (command: string, args: string[], env = {}): string =>
    execFileSync(command, args, { encoding: 'utf8', env: { ...process.env, ...env } });
  if (kind === 'postgres') {
    const text = run('pg_dump', ['--no-owner', '--no-acl', '--rows-per-insert=200', address]);
    // Comments, and psql's own commands.
    return text.replace(/^(--|\\).*\n/gm, '').replace(/\n{3,}/g, '\n\n');
  }
  const { hostname, port, username, password, pathname } = new URL(address);
  const login = [`--host=${hostname}`, `--port=${port || 3306}`, `--user=${username}`];
  const style = ['--compact', '--default-character-set=utf8mb4'];
  return run('mariadb-dump', [...login, ...style, pathname.slice(1)], {
    MYSQL_PWD: password,
  }).replace(/^\/\*.*\n/gm, '');
}

const format = process.argv[2] ?? '';
if (!/^\d+\.\d+$/.test(format)) throw new Error('Give the number of the format, such as 1.1.');
const folder = `test/formats/${format}`;
mkdirSync(folder, { recursive: true });
for (const kind of ['sqlite', 'postgres', 'mysql'] as const) {
  const database = await createDatabase(kind);
  try {
    await fill(database);
    await fillAdditions(database);
    // Free pages keep deleted rows, with this machine's name in them.
    if (kind === 'sqlite') await database.query('vacuum');
    if (kind === 'sqlite')
      copyFileSync(database.address, `${folder}/sqlite.sqlite3`, constants.COPYFILE_EXCL);
    else writeFileSync(`${folder}/${kind}.sql`, dump(database), { flag: 'wx' });
  } finally {
    await database.drop();
  }
}
