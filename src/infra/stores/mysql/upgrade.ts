import { SchemaVersionError } from '../../support/errors.js';
import { lastEntryOf, migrate } from '../sql/migrations.js';
import { text } from '../sql/record-sql.js';
import type { Client } from './client.js';
import { numberOf } from './errors.js';
import { MIGRATIONS } from './migrations.generated.js';

const NO_SUCH_TABLE = 1146;
const DUPLICATE_INDEX = 1061;

const NARROW_TABLES = `select distinct table_name from information_schema.columns
  where table_schema = database() and left(table_name, 12) = 'aftercommit_'
    and character_set_name <> 'utf8mb4'`;

export async function upgrade(
  client: Client,
  lockTimeout: number,
  apply: boolean,
  insist?: boolean,
): Promise<void> {
  await migrate(
    {
      version: async (journal) =>
        Number(
          (await client.execute(lastEntryOf(journal), []).catch(unless(NO_SUCH_TABLE)))[0]?.[0] ??
            0,
        ),
      // DDL commits at once, so a migration that was cut short is finished by running it again.
      execute: (sql) => client.query(sql).catch(unless(DUPLICATE_INDEX)),
      async exclusively(work) {
        await client.takeNamedLock(
          'migrations',
          'another process to finish migrating',
          lockTimeout,
        );
        await work();
      },
    },
    MIGRATIONS,
    apply,
    insist,
  );
  await assertAllTextFits(client);
}

/** Tables that the application's drizzle-kit made have the database's default character set. */
async function assertAllTextFits(client: Client): Promise<void> {
  const [rows] = await client.query(client.plainRows(NARROW_TABLES));
  const repairs = (rows as unknown[][]).map(
    ([table]) => `ALTER TABLE ${text(table)} CONVERT TO CHARACTER SET utf8mb4;`,
  );
  if (repairs.length === 0) return;
  throw new SchemaVersionError(
    `aftercommit's tables have a character set that cannot hold all text. Run: ${repairs.join(' ')}`,
  );
}

function unless(number: number): (error: unknown) => never[] {
  return (error) => {
    if (numberOf(error) !== number) throw error;
    return [];
  };
}
