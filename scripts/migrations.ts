// Generates each store's migrations with drizzle-kit, and embeds them in its source folder:
// a bundled application has no migrations folder to read.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';

for (const store of ['sqlite', 'postgres', 'mysql']) {
  execFileSync('npx', ['drizzle-kit', 'generate', '--name', 'tables'], {
    env: { ...process.env, STORE: store },
  });
  const folder = `drizzle/${store}`;
  const files = readdirSync(folder)
    .filter((name) => name.endsWith('.sql'))
    .sort();
  const migrations = files.map((name) =>
    readFileSync(`${folder}/${name}`, 'utf8')
      .split('--> statement-breakpoint')
      .map((sql) => withTableOptions(repeatable(sql.trim(), store), store)),
  );
  writeFileSync(
    `src/infra/stores/${store}/migrations.generated.ts`,
    `// Written by \`npm run migrations\` from ${folder}. Do not edit.\n` +
      "import type { Migrations } from '../sql/migrations.js';\n\n" +
      `export const MIGRATIONS: Migrations = ${JSON.stringify(migrations, null, 2)};\n`,
  );
}

/**
 * Drizzle cannot state these, and a server's defaults may lack transactions, long keys or most of
 * Unicode. In a column's type, a character set would make `drizzle-kit push` empty the table.
 */
function withTableOptions(sql: string, store: string): string {
  if (store !== 'mysql' || !sql.startsWith('CREATE TABLE')) return sql;
  return `${sql} ENGINE=InnoDB ROW_FORMAT=DYNAMIC DEFAULT CHARSET=utf8mb4`;
}

/** The application's own drizzle-kit may have made the tables already. */
function repeatable(sql: string, store: string): string {
  // MySQL has no IF NOT EXISTS for indexes; its store ignores that error instead.
  const creation = store === 'mysql' ? /^CREATE TABLE / : /^CREATE (TABLE|INDEX|UNIQUE INDEX) /;
  return sql.replace(creation, '$&IF NOT EXISTS ').replace(/;$/, '');
}
