import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { defineRelations } from './drizzle.js';

/** A folder with one migration, laid out as the installed Drizzle wants it. */
export function migrationsOf(...statements: string[]): { migrationsFolder: string } {
  const folder = mkdtempSync(join(tmpdir(), 'aftercommit-test-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const text = statements.join('--> statement-breakpoint\n');
  const entries = [{ when: Date.now(), tag: 'first', breakpoints: true }];
  const files = defineRelations
    ? { '20300101000000_first/migration.sql': text }
    : { 'first.sql': text, 'meta/_journal.json': JSON.stringify({ entries }) };
  for (const [name, content] of Object.entries<string>(files as never)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return { migrationsFolder: folder };
}
