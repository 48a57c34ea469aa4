import { copyFileSync, readFileSync } from 'node:fs';
import mysql2 from 'mysql2/promise';
import pg from 'pg';
import { onTestFinished } from 'vitest';
import { createDatabase, type Database, type SqlKind } from '../support/databases.js';

/** A copy of a format's committed database, for one test. */
export async function restore(kind: SqlKind, format: string): Promise<Database> {
  const database = await createDatabase(kind);
  onTestFinished(() => database.drop());
  const file = new URL(
    `${format}/${kind}.${kind === 'sqlite' ? 'sqlite3' : 'sql'}`,
    import.meta.url,
  );
  if (kind === 'sqlite') {
    copyFileSync(file, database.address);
    return database;
  }
  const client =
    kind === 'postgres'
      ? new pg.Pool({ connectionString: database.address })
      : mysql2.createPool({ uri: database.address, multipleStatements: true });
  await (client as pg.Pool).query(readFileSync(file, 'utf8'));
  await client.end();
  return database;
}
