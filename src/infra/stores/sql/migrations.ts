import type { Awaitable } from '../../support/async.js';
import { SchemaVersionError } from '../../support/errors.js';

/** The statements that make format 1, and then those of each addition to it. */
export type Migrations = readonly (readonly string[])[];

export const FORMAT = 1;

/** Release 1 refuses a higher number in the first, and never reads the second. */
export const FORMAT_JOURNAL = 'aftercommit_migrations';
export const ADDITIONS_JOURNAL = 'aftercommit_additions';

/** The last entry of each journal; 0 where there is none. */
export interface Level {
  readonly format: number;
  readonly additions: number;
}

export const EMPTY: Level = { format: 0, additions: 0 };

export function lastEntryOf(journal: string): string {
  return `select coalesce(max(version), 0) from ${journal}`;
}

export interface Migrator {
  /** 0 if there is no such journal. */
  version(journal: string): Awaitable<number>;
  /** Runs `work` while no other process migrates, in one transaction where DDL allows that. */
  exclusively(work: () => Promise<void>): Promise<void>;
  execute(sql: string): Awaitable<unknown>;
}

/**
 * Refuses a newer format, and brings an older database up to date if `apply` is set.
 * @param insist Fails if the additions are refused, rather than go on without them.
 */
export async function migrate(
  migrator: Migrator,
  migrations: Migrations,
  apply: boolean,
  insist = false,
): Promise<void> {
  // Without the lock first: an up-to-date database must open even if it is busy or read-only.
  const format = await migrator.version(FORMAT_JOURNAL);
  assertKnown(format);
  if (!apply) return;
  const pending = async (format: number): Promise<string[]> =>
    statementsAfter({ format, additions: await migrator.version(ADDITIONS_JOURNAL) }, migrations);
  try {
    if (format === FORMAT && (await pending(format)).length === 0) return;
    await migrator.exclusively(async () => {
      for (const statement of await pending(await migrator.version(FORMAT_JOURNAL)))
        await migrator.execute(statement);
    });
  } catch (error) {
    // A replica, or a role that may not create tables, still serves all that needs no addition.
    if (insist || format < FORMAT) throw error;
  }
}

export function assertKnown(format: number): void {
  if (format <= FORMAT) return;
  throw new SchemaVersionError(
    `This database has aftercommit's format ${format}, from a newer release; this one knows ` +
      `formats up to ${FORMAT}. Upgrade aftercommit. Nothing was changed.`,
  );
}

/** The SQL that brings a database up to date, journal entries included. Later additions do no harm. */
export function statementsAfter({ format, additions }: Level, migrations: Migrations): string[] {
  assertKnown(format);
  const entry = (journal: string, version: number): string =>
    `INSERT INTO ${journal} (version) VALUES (${version})`;
  return migrations.flatMap((statements, index) => {
    if (index === 0) return format < FORMAT ? [...statements, entry(FORMAT_JOURNAL, FORMAT)] : [];
    return index > additions ? [...statements, entry(ADDITIONS_JOURNAL, index)] : [];
  });
}

/** Recognises a driver's "no such table" when the table is one of the library's. */
export function missingTables(cause: Error): SchemaVersionError | undefined {
  // Before a dot stands the name of a database.
  const [table] = /aftercommit_\w+\b(?!\.)/.exec(cause.message) ?? [];
  if (!table) return undefined;
  return new SchemaVersionError(
    `Some of aftercommit's tables are missing from this database, among them ${table}. Run ` +
      "`aftercommit migrate`, add the exported tables to the application's migrations, or leave " +
      'out `migrate: false`.',
    { cause },
  );
}
