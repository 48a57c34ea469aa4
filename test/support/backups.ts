import type { Database } from './databases.js';
import { openFile } from './sqlite-file.js';

const TABLES = [
  'notes',
  ...[
    'events',
    'subscriptions',
    'subscription_partitions',
    'subscription_workers',
    'subscription_holds',
    'jobs',
  ].map((name) => `aftercommit_${name}`),
];

/** Copies the tables, and gives the function that puts them back under the processes that are running. */
export async function backUp(database: Database): Promise<() => Promise<void>> {
  const { kind } = database;
  for (const table of TABLES) {
    await database.query(`drop table if exists backup_${table}`);
    await database.query(`create table backup_${table} as select * from ${table} where 1 = 0`);
  }
  const asGiven = kind === 'postgres' ? 'overriding system value' : '';
  await atOnce(database, (table) => [`insert into backup_${table} select * from ${table}`]);
  return () =>
    atOnce(database, (table) => [
      `delete from ${table}`,
      `insert into ${table} ${asGiven} select * from backup_${table}`,
    ]);
}

/** With everybody else shut out. */
async function atOnce(
  database: Database,
  statementsFor: (table: string) => string[],
): Promise<void> {
  const statements = TABLES.flatMap(statementsFor);
  if (database.kind === 'sqlite') {
    // The process's own writer may be in the middle of a transaction, and needs the event loop to end it.
    for (const handle = openFile(database.address); ;) {
      try {
        handle.exec(`pragma busy_timeout = 0; begin immediate; ${statements.join('; ')}; commit`);
        handle.close();
        return;
      } catch (error) {
        if (!String(error).includes('locked')) throw error;
      }
      await new Promise(setImmediate);
    }
  }
  const all = TABLES.flatMap((table) => [table, `backup_${table}`]);
  const [first, last] =
    database.kind === 'postgres'
      ? [`begin; lock table ${TABLES.join()} in exclusive mode nowait`, 'commit']
      : [`lock tables ${all.map((table) => `${table} write`).join()}`, 'unlock tables'];
  const isBusy = (error: unknown) => /lock/i.test(String(error));
  while (await database.query(first).then(() => false, isBusy)) await database.query('rollback');
  for (const statement of [...statements, last]) await database.query(statement);
}
