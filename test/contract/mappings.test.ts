import {
  CheckViolationError,
  ConcurrencyError,
  InvalidArgumentError,
  type Mapping,
  NotNullViolationError,
  ReadOnlyError,
  TransactionStateError,
} from 'aftercommit';
import { desc, eq, gt, sql } from 'drizzle-orm';
import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { Cart, type CartContents, cartMapping, Counter } from '../support/domain.js';
import { type Harness, onStores, type OpenOptions } from '../support/harness.js';
import { latch, rejection } from '../support/latch.js';
import { seeded } from '../support/values.js';

const nested = { propagation: 'nested' } as const;
const line = (sku: string, quantity = 1) => ({ sku, quantity });

function open(harness: Harness, options?: OpenOptions) {
  const app = harness.open(options);
  const { uow, carts } = app;
  return {
    ...app,
    create: (id: string, contents: Partial<CartContents> = {}) =>
      uow.run(() => carts.add(new Cart(id, contents))),
    edit: (id: string, change: (cart: Cart) => unknown) =>
      uow.run(async () => change(await carts.get(id))),
    contents: async (id: string) => (await carts.get(id)).contents,
    failNested: (work: () => unknown) =>
      expect(
        uow.run(async () => {
          await work();
          throw new Error('no');
        }, nested),
      ).rejects.toThrow(/^no$/),
  };
}

/** Also lists the statements that reach the application's tables, as "verb table". */
function openLogged(harness: Harness) {
  const statements: string[] = [];
  const logQuery = (query: string): void => {
    const [, verb, table] = /^(\w+) (?:.*?\b(?:from|into) )?["`](cart\w+)/.exec(query) ?? [];
    if (table) statements.push(`${verb!} ${table}`);
  };
  return { ...open(harness, { storeOptions: { logger: { logQuery } } }), statements };
}

type Step =
  | { do: 'set'; sku: string; quantity: number }
  | { do: 'drop' | 'tag' | 'untag' | 'give'; sku: string }
  | { do: 'flush' | 'replace' }
  | { do: 'nest'; fails: boolean; steps: Step[] };

const sku = fc.constantFrom('a', 'b', 'c');
const anySteps = fc.letrec<{ step: Step; steps: Step[] }>((tie) => ({
  steps: fc.array(tie('step'), { maxLength: 5 }),
  step: fc.oneof(
    { maxDepth: 3 },
    fc.record({ do: fc.constant('set' as const), sku, quantity: fc.integer({ min: 1, max: 3 }) }),
    {
      weight: 3,
      arbitrary: fc.record({ do: fc.constantFrom('drop', 'tag', 'untag', 'give'), sku }),
    },
    fc.record({ do: fc.constantFrom('flush', 'replace') }),
    fc.record({ do: fc.constant('nest' as const), fails: fc.boolean(), steps: tie('steps') }),
  ),
})).steps;

onStores({}, (harness) => {
  test('root, children and events are saved and loaded together', async () => {
    const { uow, carts, counters } = open(harness);
    const handled: unknown[] = [];
    uow.on('*', ({ type, version }) => handled.push([type, version]));
    const cart = new Cart('1', { owner: 'ann' });
    await uow.run(() => {
      cart.setLine('b', 2);
      counters.add(Counter.with('c', 1));
      cart.setLine('a', 1);
      cart.tag('gift');
      carts.add(cart);
    });
    const loaded = await carts.get('1');
    expect([cart.version, cart.pendingEvents, loaded.version]).toEqual([2, [], 2]);
    expect(loaded.contents).toEqual({
      owner: 'ann',
      lines: [line('a'), line('b', 2)],
      tags: [{ id: expect.any(Number) as number, tag: 'gift' }],
    });
    expect(handled).toEqual([
      ['LineSet', 1],
      ['Added', 1],
      ['LineSet', 2],
    ]);
    expect(() => loaded.abandon()).toThrow(TransactionStateError);
  });

  test('a change to a child alone, without an event, checks and raises the version', async () => {
    const { create, edit, carts } = open(harness);
    await create('1', { lines: [line('a'), line('b')] });
    const lost = edit('1', async (cart) => {
      await open(harness).edit('1', (same) => same.removeLine('a'));
      cart.removeLine('b');
    });
    await expect(lost).rejects.toThrow(ConcurrencyError);
    await expect(lost).rejects.toMatchObject({ expectedVersion: 1, actualVersion: 2 });
    await edit('1', () => undefined);
    await edit('1', (cart) => cart.abandon());
    expect(await carts.get('1')).toMatchObject({ version: 3, contents: { lines: [line('b')] } });
    expect(await carts.history('1')).toMatchObject([{ type: 'Abandoned', version: 3 }]);
  });

  test('a stale change to the root alone, without an event, is a conflict', async () => {
    const { create, edit, carts } = open(harness);
    await create('1');
    const lost = edit('1', async (cart) => {
      await open(harness).edit('1', (same) => same.giveTo('ann'));
      cart.giveTo('bob');
    });
    await expect(lost).rejects.toMatchObject({ name: 'ConcurrencyError', actualVersion: 2 });
    expect(await carts.get('1')).toMatchObject({ version: 2, contents: { owner: 'ann' } });
  });

  test('adding an id that exists is a conflict', async () => {
    const { create, contents } = open(harness);
    await create('1', { owner: 'ann' });
    const conflict = { name: 'ConcurrencyError', expectedVersion: 0, actualVersion: 1 };
    await expect(create('1', { lines: [line('a')] })).rejects.toMatchObject(conflict);
    expect(await contents('1')).toEqual({ owner: 'ann', lines: [], tags: [] });
  });

  test('an integer key matches only its exact text', async () => {
    const { create, carts } = open(harness);
    await create('1');
    for (const id of ['01', '1.0', '1 ', '+1', '1e0', '1x', '9'.repeat(30)]) {
      expect(await carts.find(id)).toBeUndefined();
      await expect(create(id)).rejects.toThrow(InvalidArgumentError);
    }
    expect(await carts.find('99999999999')).toBeUndefined();
  });

  test('parallel loads give one instance', async () => {
    const { uow, create, carts } = open(harness);
    await create('1');
    const loaded = await uow.run(() => Promise.all([1, 2, 3].map(() => carts.get('1'))));
    expect(new Set(loaded).size).toBe(1);
  });

  test('a read-only unit cannot change it, even without an event', async () => {
    const { uow, create, edit, contents } = open(harness);
    await create('1');
    const changed = uow.run(() => edit('1', (cart) => cart.giveTo('bob')), { readOnly: true });
    await expect(changed).rejects.toThrow(ReadOnlyError);
    expect((await contents('1')).owner).toBe('nobody');
  });

  test('`lock: true` hands out numbers without gaps or conflicts', async () => {
    const apps = [open(harness), open(harness)];
    await apps[0]!.create('1', { owner: '0' });
    const numbers = await Promise.all(
      Array.from({ length: 12 }, (_, index) => {
        const { uow, carts } = apps[index % 2]!;
        return uow.run(async () => {
          const cart = await carts.get('1', { lock: true });
          const next = Number(cart.contents.owner) + 1;
          cart.giveTo(String(next));
          return next;
        });
      }),
    );
    expect(numbers.sort((a, b) => a - b)).toEqual(Array.from({ length: 12 }, (_, n) => n + 1));
  });

  test('units that finish together succeed or fail alone', async () => {
    const { uow, create, carts, counters } = open(harness);
    await create('1');
    await create('2');
    const edits: [string, (cart: Cart) => void][] = [
      ['1', (cart) => cart.setLine('a', 1)],
      ['1', (cart) => cart.setLine('b', 1)],
      ['2', (cart) => cart.setLine('a', null as never)],
      ['2', (cart) => cart.setLine('c', 1)],
    ];
    const loaded = edits.map(() => latch());
    const outcomes = await Promise.allSettled(
      edits.map(([id, change], index) =>
        uow.run(async () => {
          change(await carts.get(id));
          counters.add(Counter.with(String(index), 1));
          loaded[index]!.open();
          await Promise.all(loaded.map(({ opened }) => opened));
        }),
      ),
    );
    const reasons = outcomes.map((each) => ('reason' in each ? (each.reason as unknown) : 'ok'));
    const winner = reasons.indexOf('ok');
    expect(reasons[1 - winner]).toBeInstanceOf(ConcurrencyError);
    // Whichever comes first: its own fault, or the version that its neighbour raised.
    expect([NotNullViolationError, ConcurrencyError]).toContain(reasons[2]?.constructor);
    expect((await carts.get('1')).contents.lines).toEqual([line('ab'[winner]!)]);
    expect(await carts.get('2')).toMatchObject({ version: 2, contents: { lines: [line('c')] } });
    for (const [index, reason] of reasons.entries())
      expect(await counters.history(String(index))).toHaveLength(reason === 'ok' ? 1 : 0);
  });

  test('a load never mixes two versions under a concurrent writer', async () => {
    const [writer, reader] = [open(harness), open(harness)];
    await writer.create('1', { owner: '1', lines: [line('a')], tags: [{ tag: '1' }] });
    let last = 1;
    const write = async () => {
      for (let next = 2; next <= 20; last = next++) {
        await writer.edit('1', (cart) => {
          cart.giveTo(String(next));
          cart.setLine('a', next);
          cart.untag(String(next - 1));
          cart.tag(String(next));
        });
      }
    };
    const read = async () => {
      while (last < 20) {
        const { version, contents } = await reader.carts.get('1');
        const text = String(version);
        expect(contents).toMatchObject({
          owner: text,
          lines: [line('a', version)],
          tags: [{ tag: text }],
        });
        await new Promise(setImmediate);
      }
    };
    await Promise.all([write(), read(), read()]);
  });

  test('a mapping that gives impossible rows is refused', async () => {
    const { uow } = open(harness);
    const good = cartMapping(harness.schema);
    const save = async (parts: Partial<Mapping<Cart>>) => {
      const carts = uow.repository(Cart, { mapping: { ...good, ...parts } });
      await uow.run(() => carts.add(new Cart('1')));
      await carts.get('1');
    };
    const rows = { root: { owner: 'ann' }, lines: [], tags: [] };
    const table = harness.schema.cartLines;
    const cases: [Partial<Mapping<Cart>>, RegExp][] = [
      [{ id: 'key' }, /no column with the property name "key"/],
      [{ version: 'owner' }, /integer column/],
      [{ children: { lines: { table, parentId: 'cartId' } } }, /Give it a `key`/],
      [{ toRows: () => ({ ...rows, root: { onwer: 'ann' } }) }, /"onwer"/],
      [{ toRows: () => ({ root: rows.root }) }, /array for "lines"/],
      [{ toRows: () => ({ ...rows, lines: [line('a'), line('a')] }) }, /two rows with the key/],
      [{ fromRows: () => new Cart('2') }, /fromRows gave the id "2"/],
    ];
    for (const [parts, message] of cases) await expect(save(parts)).rejects.toThrow(message);
  });

  describe('remove', () => {
    test('deletes the rows, and still stores and dispatches the last events', async () => {
      const { uow, create, edit, carts, contents } = open(harness);
      await create('1', { lines: [line('a')], tags: [{ tag: 't' }] });
      await create('2', { lines: [line('a')] });
      const handler = vi.fn();
      uow.on('Abandoned', handler);
      await edit('1', async (cart) => {
        cart.abandon();
        carts.remove(cart);
        expect(() => cart.abandon()).toThrow(/was removed/);
        expect(() => carts.add(new Cart('1'))).toThrow(/uow.flush/);
        expect(await carts.find('1')).toBeUndefined();
      });
      expect(await carts.find('1')).toBeUndefined();
      expect(await carts.history('1')).toMatchObject([{ type: 'Abandoned', version: 2 }]);
      expect(handler).toHaveBeenCalledOnce();
      await create('1');
      expect(await carts.get('1')).toMatchObject({ version: 3, contents: { lines: [], tags: [] } });
      expect((await contents('2')).lines).toEqual([line('a')]);
    });

    test('checks the version, and takes only an instance of its unit', async () => {
      const { uow, create, edit, carts } = open(harness);
      await create('1');
      const stale = edit('1', async (cart) => {
        await open(harness).edit('1', (same) => same.giveTo('bob'));
        carts.remove(cart);
      });
      await expect(stale).rejects.toMatchObject({ expectedVersion: 1, actualVersion: 2 });
      const stray = await carts.get('1');
      await expect(uow.run(() => carts.remove(stray))).rejects.toThrow(TransactionStateError);
    });

    test.each([
      [false, 0],
      [true, 2],
    ])('fails a writer that loaded it before (added again: %s)', async (again, actualVersion) => {
      const [{ create, edit }, other] = [open(harness), open(harness)];
      await create('1');
      const stale = edit('1', async (cart) => {
        await other.edit('1', (same) => other.carts.remove(same));
        if (again) await other.create('1');
        cart.tag('late');
      });
      await expect(stale).rejects.toMatchObject({ expectedVersion: 1, actualVersion });
    });

    test('of an aggregate that was just added keeps only its events', async () => {
      const { uow, carts } = open(harness);
      await uow.run(() => {
        const cart = new Cart('1');
        carts.add(cart);
        cart.setLine('a', 1);
        carts.remove(cart);
      });
      expect(await carts.find('1')).toBeUndefined();
      expect(await carts.history('1')).toHaveLength(1);
    });
  });

  describe('a failed nested unit', () => {
    test("spares the parent's earlier changes, and the instance it changed says so", async () => {
      const { create, edit, carts, failNested, contents } = open(harness);
      await create('1');
      await edit('1', async (cart) => {
        cart.setLine('before', 1);
        cart.giveTo('ann');
        await failNested(() => cart.setLine('inside', 1));
        expect(() => cart.setLine('after', 1)).toThrow(/nested unit that failed.*Load it again/);
        const fresh = await carts.get('1');
        expect(fresh).not.toBe(cart);
        fresh.setLine('after', 1);
      });
      expect(await contents('1')).toMatchObject({
        owner: 'ann',
        lines: [line('after'), line('before')],
      });
      expect(await carts.history('1')).toMatchObject([{ version: 2 }, { version: 3 }]);
    });

    test('makes a later change without an event fail the commit', async () => {
      const { create, edit, failNested, contents } = open(harness);
      await create('1');
      const changed = edit('1', async (cart) => {
        await failNested(() => cart.giveTo('inside'));
        cart.giveTo('after');
      });
      await expect(changed).rejects.toThrow(/nested unit that failed/);
      expect((await contents('1')).owner).toBe('nobody');
    });

    test('leaves an instance that it only read in use', async () => {
      const { create, edit, carts, failNested, contents } = open(harness);
      await create('1');
      await edit('1', async (cart) => {
        await failNested(() => carts.get('1'));
        cart.setLine('a', 1);
      });
      expect((await contents('1')).lines).toEqual([line('a')]);
    });

    test('spares the parent even if it left the instance impossible to map', async () => {
      const { uow, carts, failNested, contents } = open(harness);
      await uow.run(async () => {
        const lines = [line('a')];
        carts.add(new Cart('1', { lines }));
        await failNested(() => lines.push(line('a')));
      });
      expect((await contents('1')).lines).toEqual([line('a')]);
    });

    test.each(['add', 'remove'])(
      "does not lose the parent's parallel %s that it flushed",
      async (what) => {
        const { uow, create, edit, carts, failNested } = open(harness);
        await create('1');
        const [entered, changed] = [latch(), latch()];
        await edit('1', async (cart) => {
          const inner = failNested(async () => {
            entered.open();
            await changed.opened;
            await uow.flush();
          });
          await entered.opened;
          if (what === 'add') carts.add(new Cart('2'));
          else carts.remove(cart);
          changed.open();
          await inner;
        });
        const versions = [(await carts.find('1'))?.version, (await carts.find('2'))?.version];
        expect(versions).toEqual(what === 'add' ? [1, 1] : [undefined, undefined]);
      },
    );

    test("fails the parent rather than mix its change with the parent's parallel event", async () => {
      const { create, edit, carts, failNested } = open(harness);
      await create('1');
      const [entered, changed] = [latch(), latch()];
      const outer = edit('1', async (cart) => {
        const inner = failNested(async () => {
          (await carts.get('1')).giveTo('inside');
          entered.open();
          await changed.opened;
        });
        await entered.opened;
        cart.abandon();
        changed.open();
        await inner;
      });
      await expect(outer).rejects.toMatchObject({ cause: { name: 'TransactionStateError' } });
      expect((await carts.get('1')).version).toBe(1);
    });
  });

  test('any series of edits leaves the tables equal to the aggregate', async () => {
    const { uow, create, carts, failNested } = open(harness);
    let count = 0;
    const property = fc.asyncProperty(fc.array(anySteps, { maxLength: 3 }), async (units) => {
      const id = String(++count);
      const blank = () => ({
        owner: 'nobody',
        lines: new Map<string, number>(),
        tags: [] as string[],
      });
      let model = { ...blank(), events: 0 };
      async function apply(steps: Step[]): Promise<void> {
        for (const step of steps) {
          const cart = await carts.get(id);
          if (step.do === 'set') {
            cart.setLine(step.sku, step.quantity);
            model.lines.set(step.sku, step.quantity);
            model.events++;
          } else if (step.do === 'drop') {
            cart.removeLine(step.sku);
            model.lines.delete(step.sku);
          } else if (step.do === 'tag') {
            cart.tag(step.sku);
            model.tags.push(step.sku);
          } else if (step.do === 'untag') {
            cart.untag(step.sku);
            model.tags = model.tags.filter((tag) => tag !== step.sku);
          } else if (step.do === 'give') {
            cart.giveTo((model.owner = step.sku));
          } else if (step.do === 'nest') {
            const before = structuredClone(model);
            if (step.fails) await failNested(() => apply(step.steps));
            else await uow.run(() => apply(step.steps), nested);
            if (step.fails) model = before;
          } else if (step.do === 'flush') {
            await uow.flush();
          } else {
            carts.remove(cart);
            await uow.flush();
            carts.add(new Cart(id));
            model = { ...model, ...blank() };
          }
        }
      }
      await create(id);
      for (const steps of units) {
        const last = await uow.run(() => apply(steps).then(() => carts.get(id)));
        const { version, contents } = await carts.get(id);
        expect({ ...contents, version, tags: contents.tags.map(({ tag }) => tag) }).toEqual({
          version: last.version,
          owner: model.owner,
          lines: [...model.lines].sort().map(([sku, quantity]) => ({ sku, quantity })),
          tags: model.tags,
        });
      }
      expect(await carts.history(id)).toHaveLength(model.events);
    });
    await fc.assert(property, seeded(30));
  });
});

onStores({ sql: false }, (harness) => {
  test('findWhere and uow.db say that they need a database', async () => {
    const { carts, rows } = open(harness);
    await expect(carts.findWhere(undefined)).rejects.toThrow(/needs a database/);
    await expect(rows()).rejects.toThrow(/needs a database/);
  });
});

onStores({ sql: true }, (harness) => {
  const { carts: table } = harness.schema;
  const query = (text: string) => harness.database.query(text);

  test('only what changed is written', async () => {
    const { create, edit, statements } = openLogged(harness);
    await create('1', { lines: [line('a'), line('b'), line('c')], tags: [{ tag: 't' }] });
    const writes = async (change: (cart: Cart) => unknown) => {
      await edit('1', (cart) => {
        statements.length = 0;
        change(cart);
      });
      return statements;
    };
    expect(await writes((cart) => cart.giveTo('nobody'))).toEqual([]);
    expect(await writes((cart) => cart.giveTo('ann'))).toEqual(['update carts']);
    expect(await writes((cart) => cart.removeLine('a'))).toEqual([
      'update carts',
      'delete cart_lines',
    ]);
    expect(await writes((cart) => cart.setLine('b', 2))).toEqual([
      'update carts',
      'update cart_lines',
    ]);
    expect(await writes((cart) => cart.tag('u'))).toEqual(['update carts', 'insert cart_tags']);
    expect(await query('select sku, quantity from cart_lines order by sku')).toEqual([
      line('b', 2),
      line('c'),
    ]);
  });

  test('existing rows work: a NULL version, and columns that the mapping leaves out', async () => {
    const { create, edit, carts } = open(harness);
    await query("insert into carts values (7, null, 'ann')");
    await query("insert into cart_lines values ('keep', 7, 'a', 1), (null, 7, 'b', 1)");
    expect((await carts.get('7')).version).toBe(0);
    await expect(create('7')).rejects.toThrow(/was added or removed by another writer/);
    const lost = edit('7', async (cart) => {
      await open(harness).edit('7', (same) => same.setLine('a', 2));
      cart.giveTo('bob');
    });
    await expect(lost).rejects.toMatchObject({ expectedVersion: 0, actualVersion: 1 });
    expect(await query('select * from carts')).toEqual([{ id: 7, version: 1, owner: 'ann' }]);
    expect(await query('select remark, quantity from cart_lines order by sku')).toEqual([
      { remark: 'keep', quantity: 2 },
      { remark: null, quantity: 1 },
    ]);
  });

  test('a child that the database refuses takes the root and the events with it', async () => {
    const { create, edit, carts } = open(harness);
    await create('1');
    const refused = edit('1', (cart) => {
      cart.giveTo('bob');
      cart.setLine('a', -1);
    });
    await expect(refused).rejects.toThrow(CheckViolationError);
    expect(await query('select * from carts')).toEqual([{ id: 1, version: 1, owner: 'nobody' }]);
    expect(await carts.history('1')).toEqual([]);
  });

  test('a changed child whose row has vanished is written again', async () => {
    const { create, edit, contents } = open(harness);
    await create('1', { lines: [line('a')] });
    await edit('1', async (cart) => {
      await query('delete from cart_lines');
      cart.setLine('a', 2);
    });
    expect((await contents('1')).lines).toEqual([line('a', 2)]);
  });

  test('keys that toRows makes up replace those of existing rows, once something changes', async () => {
    const { uow } = open(harness);
    const good = cartMapping(harness.schema);
    const toRows = ({ contents: { owner, lines } }: Cart) => ({
      root: { owner },
      lines: lines.map(({ quantity }, index) => line(String(index), quantity)),
      tags: [],
    });
    const carts = uow.repository(Cart, { mapping: { ...good, toRows } });
    await query("insert into carts values (1, 1, 'ann')");
    await query(
      "insert into cart_lines values (null, 1, '1', 10), (null, 1, '5', 50), (null, 1, '9', 90)",
    );
    await uow.run(async () => {
      const cart = await carts.get('1');
      cart.giveTo('bob');
      await uow.flush();
      cart.removeLine('1');
    });
    expect((await carts.get('1')).contents.lines).toEqual([line('0', 50), line('1', 90)]);
  });

  describe('findWhere', () => {
    test("filters, orders and limits, sees the unit's changes and gives tracked instances", async () => {
      const { uow, create, carts, contents } = open(harness);
      for (const id of '1234') await create(id, { owner: id === '4' ? 'bob' : 'ann' });
      await uow.run(async () => {
        (await carts.get('1')).giveTo('bob');
        carts.remove(await carts.get('2'));
        const added = new Cart('5', { owner: 'ann' });
        carts.add(added);
        const found = await carts.findWhere(eq(table.owner, 'ann'));
        expect(found.map(({ id }) => id)).toEqual(['3', '5']);
        expect(found[0]).toBe(await carts.get('3'));
        expect(found[1]).toBe(added);
        found[0]!.setLine('a', 1);
      });
      expect((await contents('3')).lines).toEqual([line('a')]);
      const ids = async (...args: Parameters<typeof carts.findWhere>) =>
        (await carts.findWhere(...args)).map(({ id }) => id).join('');
      expect(await ids(undefined, { orderBy: desc(table.owner), limit: 3 })).toBe('143');
      expect(await ids(undefined, { limit: 0 })).toBe('');
      await expect(ids((() => true) as never)).rejects.toThrow(InvalidArgumentError);
    });

    test('needs one query a table for thousands of matches', async () => {
      const { carts, statements } = openLogged(harness);
      const tuples = (rest: (id: number) => string) =>
        Array.from({ length: 5000 }, (_, index) => `(${rest(index + 1)})`).join();
      await query(`insert into carts values ${tuples((id) => `${id}, 1, 'ann'`)}`);
      await query(`insert into cart_lines values ${tuples((id) => `null, ${id}, 'a', ${id}`)}`);
      const found = await carts.findWhere(gt(table.id, 10));
      expect(statements).toHaveLength(3);
      expect(found.map(({ id, contents }) => [Number(id), contents.lines])).toEqual(
        Array.from({ length: 4990 }, (_, index) => [index + 11, [line('a', index + 11)]]),
      );
    });
  });
});

onStores({ server: true }, (harness) => {
  test('`lock: true` makes a writer without a lock wait', async () => {
    const [{ uow, create, carts }, other] = [
      open(harness),
      open(harness, { storeOptions: { lockTimeout: 100 } }),
    ];
    await create('1');
    await uow.run(async () => {
      await carts.get('1', { lock: true });
      const error = await rejection(other.edit('1', (cart) => cart.giveTo('bob')));
      expect(error).toMatchObject({ name: 'LockTimeoutError' });
    });
  });
});

onStores({ sql: true, server: false }, (harness) => {
  test('a load that a commit cuts across is read again, within its condition and limit', async () => {
    let cuts = 1;
    // An embedded database commits at once, so this lands between two queries of the load.
    const logQuery = (query: string): void => {
      if (!/left join .cart_tags/.test(query) || cuts-- <= 0) return;
      void harness.database.query('update carts set version = 2');
      void harness.database.query('update cart_lines set quantity = 2');
    };
    const { create, carts } = open(harness, { storeOptions: { logger: { logQuery } } });
    for (const id of '12') await create(id, { owner: 'ann', lines: [line('a')] });
    const { owner } = harness.schema.carts;
    expect(
      await carts.findWhere(sql`${owner} = 'bob' or ${owner} = 'ann'`, { limit: 1 }),
    ).toMatchObject([{ id: '1', version: 2, contents: { lines: [line('a', 2)] } }]);
  });
});
