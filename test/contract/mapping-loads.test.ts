// Loads that read a root and its first child in one query.
import { expect, test } from 'vitest';
import { cuttingProxy } from '../support/cutting-proxy.js';
import type { SqlKind } from '../support/databases.js';
import { type Harness, onStores, type OpenOptions } from '../support/harness.js';
import { openStore } from '../support/open-store.js';
import { POSTGRES } from '../support/store-kinds.js';
import { createSchema, dialectOf, openTrees } from '../support/trees.js';

const BYTES = 60_000;
const CHILDREN = 300;

/** Root 1 is large and has many children. Roots 2 to 5 are empty. */
async function withLargeRoot(harness: Harness) {
  const { table, int, text } = dialectOf(harness);
  await createSchema(
    harness,
    'create table roots (id integer primary key, version integer, body text)',
    'create table parts (root integer, place integer, primary key (root, place))',
    `insert into roots values (1, 1, repeat('x', ${BYTES})), (2, 1, ''), (3, 1, ''), (4, 1, ''), (5, 1, '')`,
    `insert into parts values ${Array.from({ length: CHILDREN }, (_, at) => `(1, ${at})`).join()}`,
  );
  const parts = { table: table('parts', { root: int(), place: int() }), parentId: 'root' };
  const mapping = {
    table: table('roots', { id: int().primaryKey(), version: int(), body: text() }),
    children: { parts: { ...parts, key: ['place'] } },
  };
  const proxy = await cuttingProxy(harness.database.address);
  const options: OpenOptions = { store: openStore(harness.kind as SqlKind, proxy.address) };
  const { uow, load } = openTrees(harness, mapping, options);
  await uow.ready();
  /** Loads them together, and says how many times the large root's size the server sent. */
  return async (...ids: string[]) => {
    const before = proxy.received();
    const [large] = await Promise.all(ids.map(load));
    expect(large).toHaveProperty('root.body.length', BYTES);
    expect(large).toHaveProperty('parts.length', CHILDREN);
    return Math.floor((proxy.received() - before) / BYTES);
  };
}

onStores({ server: true }, (harness) => {
  test('loads that share a query fetch a large root once, whatever its children', async () => {
    const copies = await withLargeRoot(harness);
    expect(await copies('1', '2', '3', '4', '5')).toBe(1);
  });

  test('a lone load fetches it at most 34 times, and the next one once', async () => {
    const copies = await withLargeRoot(harness);
    expect(await copies('1')).toBeLessThanOrEqual(harness.kind === 'postgres' ? 1 : 34);
    expect(await copies('1')).toBe(1);
  });
});

onStores(POSTGRES, (harness) => {
  test.each([
    ['an enum', 'size', ['small', 'medium', 'large']],
    ['a collation', 'text collate "und-x-icu"', ['a', 'B', 'c']],
    ["a domain's collation", 'word', ['a', 'B', 'c']],
  ])('children come in the order of %s, beside columns that forbid NULL', async (_, type, keys) => {
    const { table, int, text } = dialectOf(harness);
    const ifNew = (create: string) =>
      `do $$ begin ${create}; exception when duplicate_object then end $$`;
    const rows = keys.toReversed().flatMap((key) => [`(1, '${key}')`, `(2, '${key}')`]);
    await createSchema(
      harness,
      ifNew("create type size as enum ('small', 'medium', 'large')"),
      ifNew('create domain word as text collate "und-x-icu" not null'),
      'create table roots (id integer primary key, version integer, label word)',
      `create table parts (root integer, kind ${type})`,
      "insert into roots values (1, 1, 'one'), (2, 1, 'two')",
      `insert into parts values ${rows.join()}`,
    );
    const parts = { table: table('parts', { root: int(), kind: text() }), parentId: 'root' };
    const { load } = openTrees(harness, {
      table: table('roots', { id: int().primaryKey(), version: int(), label: text() }),
      children: { parts: { ...parts, key: ['kind'] } },
    });
    const tree = (label: string) => ({ root: { label }, parts: keys.map((kind) => ({ kind })) });
    expect(await load('1')).toMatchObject(tree('one'));
    expect(await Promise.all(['2', '1'].map(load))).toMatchObject([tree('two'), tree('one')]);
  });
});
