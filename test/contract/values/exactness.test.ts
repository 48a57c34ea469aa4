// Values that a driver, or Drizzle on it, would change without a word.
import { DatabaseError } from 'aftercommit';
import { sql } from 'drizzle-orm';
import * as my from 'drizzle-orm/mysql-core';
import * as pg from 'drizzle-orm/pg-core';
import * as lite from 'drizzle-orm/sqlite-core';
import { expect, onTestFinished, test } from 'vitest';
import { defineRelations } from '../../support/drizzle.js';
import { type Harness, onStores } from '../../support/harness.js';
import { openStore } from '../../support/open-store.js';
import { mysqlPool, postgresJsClient } from '../../support/pools.js';
import { MYSQL, POSTGRES, SQLITE } from '../../support/store-kinds.js';
import { Holder, mappingOf, open } from './holder.js';
import { sample, type Sample } from './samples.js';
import { subjectOf } from './tables.js';

const BIG = 1234567890123456789n;

/** @param to What takes the place of the database's address. */
async function holding(
  h: Harness,
  type: string,
  column: Sample['column'],
  to?: string,
  key?: 'value',
) {
  const { database } = h;
  const subject = subjectOf(database.kind, sample(type, column, []), 'content');
  for (const statement of [
    'drop table if exists roots',
    'drop table if exists parts',
    `create table roots (id varchar(40) primary key, version integer, content ${type})`,
    `create table parts (id varchar(40) primary key, root varchar(40), content ${type})`,
  ])
    await database.query(statement);
  const uow = open(openStore(database.kind, to ?? database.address));
  onTestFinished(() => uow.close());
  const holders = uow.repository(Holder, { mapping: mappingOf(subject, key) });
  /** Saves the values as parts, and the first in the root too. Gives what is loaded of those. */
  async function saved(id: string, ...values: unknown[]): Promise<unknown[]> {
    await uow.run(() => holders.add(new Holder(id, values[0], values)));
    const loaded = await holders.get(id);
    expect(loaded.value).toEqual(loaded.parts[0]);
    return loaded.parts;
  }
  return { uow, roots: subject.roots, holders, saved };
}

onStores(MYSQL, (h) => {
  test('a mapped bigint is exact on the application’s own pool, and is saved so', async () => {
    const bigint = (name: string) => my.bigint(name, { mode: 'bigint' });
    const { uow, holders, saved } = await holding(
      h,
      'bigint',
      bigint,
      mysqlPool(h.database.address),
    );
    expect(await saved('a', BIG, 1n)).toEqual([BIG, 1n]);
    await uow.run(async () => ((await holders.get('a')).value as bigint)++);
    const stored = await h.database.query('select cast(content as char) as content from roots');
    expect(stored).toEqual([{ content: String(BIG + 1n) }]);
  });

  test('a mapped decimal is exact on a pool with decimalNumbers', async () => {
    const pool = mysqlPool(h.database.address, { decimalNumbers: true });
    const { saved } = await holding(h, 'decimal(30, 2)', my.decimal, pool);
    const amounts = ['12345678901234567.89', '1000000000000000000000.00', '0.25'];
    expect(await saved('a', ...amounts)).toEqual(amounts);
  });

  test('a boolean stays true on a pool whose typeCast makes booleans', async () => {
    const pool = mysqlPool(h.database.address, {
      typeCast: (field, next) => (field.type === 'TINY' ? field.string() === '1' : next()),
    });
    const { uow, roots, saved } = await holding(h, 'boolean', my.boolean, pool);
    expect(await saved('a', true, false)).toEqual([true, false]);
    expect(await uow.db.select().from(roots)).toMatchObject([{ value: true }]);
  });

  test('a fraction is rounded alike, whether its row is written alone or with others', async () => {
    const { saved } = await holding(h, 'integer', my.int);
    expect(await saved('a', 2.5, 0.5)).toEqual([3, 1]);
  });
});

onStores(SQLITE, (h) => {
  test('a numeric column keeps every digit of a large integer', async () => {
    const asBigint = await holding(h, 'numeric', (name) => lite.numeric(name, { mode: 'bigint' }));
    expect(await asBigint.saved('a', BIG, 1n)).toEqual([BIG, 1n]);
    expect(await asBigint.uow.db.select().from(asBigint.roots)).toMatchObject([{ value: BIG }]);
    const asText = await holding(h, 'numeric', lite.numeric);
    expect(await asText.saved('a', String(BIG), '1.5')).toEqual([String(BIG), '1.5']);
  });

  test('a count is a number, on both lines of Drizzle', async () => {
    const { db } = h.open().uow;
    const [row] = await db.select({ count: sql<number>`count(*)` }).from(h.schema.notes);
    expect(row).toEqual({ count: 0 });
  });

  test('an empty buffer is no NULL, also one that was read from the database', async () => {
    const blob = (name: string) => lite.blob(name, { mode: 'buffer' });
    const { uow, saved } = await holding(h, 'blob', blob);
    const { read } = await uow.db.get<{ read: Buffer }>(sql`select x'' as read`);
    const empty = [read, Buffer.from(new ArrayBuffer(0))];
    expect(await saved('a', ...empty)).toEqual([Buffer.alloc(0), Buffer.alloc(0)]);
    expect(await uow.db.values(sql`select typeof(${read})`)).toEqual([['blob']]);
  });

  test('a text that holds NUL is exact or refused, and never cut short', async () => {
    const { uow, roots, holders, saved } = await holding(h, 'text', lite.text);
    const text = 'a\0b';
    await h.database.query("insert into roots values ('old', 1, 'a' || char(0) || 'b')");
    const ways = [
      async () => (await saved('new', text))[0],
      async () => (await holders.get('old')).value,
      async () =>
        (await uow.db.insert(roots).values({ id: 'db', value: text }).returning())[0]!.value,
    ];
    for (const way of ways) {
      const outcome = await way().catch((error: unknown) =>
        error instanceof DatabaseError && error.message.includes('NUL') ? 'refused' : error,
      );
      expect([text, 'refused']).toContain(outcome);
    }
  });
});

onStores(POSTGRES, (h) => {
  test('on postgres.js, a custom type over jsonb keeps an empty array, and digits in a string', async () => {
    // Drizzle 0.45 leaves it to the type to make the text.
    const toDriver = defineRelations ? undefined : JSON.stringify;
    const column = pg.customType({ dataType: () => 'jsonb', toDriver });
    const { saved } = await holding(h, 'jsonb', column, postgresJsClient(h.database.address));
    expect(await saved('a', [], '12')).toEqual([[], '12']);
    expect(await saved('b', '12', {})).toEqual(['12', {}]);
  });

  test('on postgres.js, uow.db writes an array of jsonb', async () => {
    const column = (name: string) => pg.jsonb(name).array();
    const { uow, roots } = await holding(
      h,
      'jsonb[]',
      column,
      postgresJsClient(h.database.address),
    );
    const row = { id: 'a', version: 1, value: [{ a: 1 }, 'b'] };
    expect(await uow.db.insert(roots).values(row).returning()).toEqual([row]);
  });

  test('a row whose key is an empty JSON array is not taken for one with an empty object', async () => {
    const { uow, holders, saved } = await holding(h, 'jsonb', pg.jsonb, undefined, 'value');
    expect(await saved('a', [], {})).toEqual([[], {}]);
    await uow.run(async () => (await holders.get('a')).parts.shift());
    expect((await holders.get('a')).parts).toEqual([{}]);
  });

  test('several rows are saved of a type whose lists are not parted by commas', async () => {
    const { saved } = await holding(h, 'box', pg.customType({ dataType: () => 'box' }));
    expect(await saved('a', '1,2,0,0', '3,4,0,0')).toEqual(['(1,2),(0,0)', '(3,4),(0,0)']);
  });
});
