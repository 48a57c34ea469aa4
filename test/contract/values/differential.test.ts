// Mappings and uow.db read and write every value as plain Drizzle does on the same driver.
// SAMPLES=jsonb narrows the columns to those whose name matches.
import { is } from 'drizzle-orm';
import { beforeAll, expect, test } from 'vitest';
import type { SqlKind } from '../../support/databases.js';
import { querying } from '../../support/drizzle.js';
import { onStores } from '../../support/harness.js';
import { open } from './holder.js';
import { SETUPS } from './setups.js';
import { createTables, DIALECTS, type Subject } from './tables.js';
import { Trial } from './trial.js';

/** What makes no column of its own: it is a base of the others, or copies one. */
const NOT_A_COLUMN =
  /^(?:Pg|MySql|SQLite)(?:Column|IntColumnBase|BaseInteger|ClonedColumn)Builder(?:WithAutoIncrement)?$/;

test.each(Object.entries(DIALECTS))('every column builder for %s has a sample', (_, dialect) => {
  const builders = dialect.samples.map(({ column }) => column('value'));
  const exported = Object.entries<unknown>(dialect.core).filter(
    ([name, value]) =>
      typeof value === 'function' &&
      is(value.prototype, dialect.Builder) &&
      !NOT_A_COLUMN.test(name),
  );
  const missing = exported.filter(([, Builder]) =>
    builders.every((builder) => builder.constructor !== Builder),
  );
  expect(exported.length).toBeGreaterThan(10);
  expect(missing.map(([name]) => name)).toEqual([]);
});

onStores({ sql: true }, (h) => {
  let subjects: Subject[];
  beforeAll(async () => {
    const wanted = new RegExp(process.env.SAMPLES ?? '');
    subjects = (await createTables(h.database)).filter(({ name }) => wanted.test(name));
  });

  for (const [name, setUp] of Object.entries(SETUPS[h.kind as SqlKind])) {
    test(`every value is as in plain Drizzle: ${name}`, { timeout: 300_000 }, async () => {
      const tables = Object.fromEntries(subjects.map(({ key, roots }) => [key, roots]));
      const sides = await setUp(h.database.address, querying(tables));
      await using uow = open(sides.store);
      const differences: string[] = [];
      for (const subject of subjects)
        differences.push(...(await new Trial(subject, uow, sides, h.database).differences()));
      expect(differences.join('\n')).toBe('');
    });
  }
});
