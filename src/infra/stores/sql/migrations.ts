import type { Awaitable } from '../../support/async.js';
import { SchemaVersionError } from '../../support/errors.js';

/** Element n holds the statements that take the tables from format n to format n + 1. */
export type Migrations = readonly (readonly string[])[];

export const JOURNAL_QUERY = 'select coalesce(max(version), 0) from aftercommit_migrations';

export interface Migrator {
  /** 0 if there is no journal. */
  version(): Awaitable<number>;
  /** Runs `work` while no other process migrates, in one transaction where DDL allows that. */
  exclusively(work: () => Promise<void>): Promise<void>;
  execute(sql: string): Awaitable<unknown>;
}

/** Refuses a newer database, and upgrades an older one if `apply` is set. */
export async function migrate(
  migrator: Migrator,
  migrations: Migrations,
  apply: boolean,
): Promise<void> {
  const pending = async (): Promise<string[]> =>
    statementsAfter(await migrator.version(), migrations);
  // Without the lock first: an up-to-date database must open even if it is busy or read-only.
  if ((await pending()).length === 0 || !apply) return;
  await migrator.exclusively(async () => {
    for (const statement of await pending()) await migrator.execute(statement);
  });
}

/** The SQL that brings a database of format `version` up to date, journal entries included. */
export function statementsAfter(version: number, migrations: Migrations): string[] {
  if (version > migrations.length) {
    throw new SchemaVersionError(
      `This database has aftercommit's format ${version}, from a newer release; this one knows ` +
        `formats up to ${migrations.length}. Upgrade aftercommit. Nothing was changed.`,
    );
  }
  return migrations.flatMap((statements, index) =>
    index < version
      ? []
      : [...statements, `INSERT INTO aftercommit_migrations (version) VALUES (${index + 1})`],
  );
}

/** Recognises a driver's "no such table" when the table is one of the library's. */
export function missingTables(cause: Error): SchemaVersionError | undefined {
  if (!cause.message.includes('aftercommit_')) return undefined;
  return new SchemaVersionError(
    "aftercommit's tables are missing from this database. Run `aftercommit migrate`, add the " +
      "exported tables to the application's migrations, or leave out `migrate: false`.",
    { cause },
  );
}
