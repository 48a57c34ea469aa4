import { AggregateRoot, InvalidEventError, type RecordedEvent } from 'aftercommit';
import fc from 'fast-check';
import * as v from 'valibot';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import type { SqlKind } from '../support/databases.js';
import { Counter } from '../support/domain.js';
import { onStores } from '../support/harness.js';
import { anyValue, Box, Money, seeded, spelledOut } from '../support/values.js';

const positive = async (n: number) => n > 0;
const SCHEMAS = {
  zod: z.object({ lines: z.array(z.number().positive()), at: z.date() }),
  'async zod': z.object({ lines: z.array(z.number().refine(positive)), at: z.date() }),
  valibot: v.object({ lines: v.array(v.pipe(v.number(), v.minValue(1))), at: v.date() }),
  'async valibot': v.objectAsync({
    lines: v.arrayAsync(v.pipeAsync(v.number(), v.checkAsync(positive))),
    at: v.date(),
  }),
};

onStores({}, (harness) => {
  test('handlers, subscriptions and history see one shape', async () => {
    const { uow, counters } = harness.open();
    const seen: RecordedEvent[] = [];
    uow.on('Noted', (event) => seen.push(event));
    const subscription = uow.subscribe('all', (event) => void seen.push(event), {
      from: 'beginning',
    });
    const before = Date.now();
    const counter = new Counter('c');
    counter.note({ at: new Date(5) });
    const after = Date.now();
    await uow.run(() => counters.add(counter), { metadata: { user: 'u', since: new Date(7) } });
    await subscription.caughtUp();

    const [stored] = await counters.history('c');
    expect(stored).toStrictEqual({
      id: expect.stringMatching(/^[0-9a-f-]{36}$/) as string,
      type: 'Noted',
      data: { at: new Date(5) },
      aggregateType: 'counter',
      aggregateId: 'c',
      version: 1,
      recordedAt: expect.any(Date) as Date,
      metadata: { correlationId: expect.any(String) as string, user: 'u', since: new Date(7) },
    });
    expect(stored!.recordedAt.getTime()).toBeGreaterThanOrEqual(before);
    expect(stored!.recordedAt.getTime()).toBeLessThanOrEqual(after);
    expect(seen).toStrictEqual([stored, stored]);
  });

  test('correlation and causation ids flow through a handler', async () => {
    const { uow, counters, add } = harness.open();
    uow.on('Added', (event) => (event.aggregateId === 'cause' ? add('effect', 1) : undefined));
    await add('cause', 1);
    const [cause] = await counters.history('cause');
    const [effect] = await counters.history('effect');
    expect(effect!.metadata).toEqual({ ...cause!.metadata, causationId: cause!.id });
  });

  test('nobody can change an event by mutating their copy', async () => {
    const { uow } = harness.open();
    const boxes = uow.repository(Box);
    const spoil = (data: unknown) => (data as number[]).push(0);
    const seen: number[] = [];
    uow.on('*', (event) => seen.push(spoil(event.data)), { phase: 'beforeCommit' });
    uow.on('*', (event) => seen.push(spoil(event.data)));
    uow.on('*', (event) => seen.push(spoil(event.data)));
    await uow.run(() => {
      const data = [1];
      boxes.add(Box.holding('b', data));
      spoil(data);
    });
    spoil((await boxes.history('b'))[0]!.data);
    spoil((await boxes.get('b')).state);
    expect(seen).toEqual([2, 2, 2]);
    expect((await boxes.get('b')).state).toEqual([1]);
    expect((await boxes.history('b'))[0]!.data).toEqual([1]);
  });

  test.each([
    ['1 MB', { text: 'aé😀"\\'.repeat(120_000) }],
    ['NUL and lone surrogates', { 'k\0': 'a\0b', '\udc00': ['\ud800', '\udc00\ud800', '\\u0000'] }],
    ['the largest payload', 'x'.repeat(8 * 2 ** 20 - 2)],
    [
      'the deepest payload',
      Array.from({ length: 200 }).reduce((inner) => new Map([[1, inner]]), 1),
    ],
  ])('%s comes back exactly', async (_what, data) => {
    const { uow } = harness.open();
    const boxes = uow.repository(Box);
    await uow.run(() => boxes.add(Box.holding('b', data)));
    const exact = JSON.stringify(spelledOut(data));
    expect(JSON.stringify(spelledOut((await boxes.get('b')).state)) === exact).toBe(true);
    expect(JSON.stringify(spelledOut((await boxes.history('b'))[0]!.data)) === exact).toBe(true);
  });

  test('any supported value comes back from the store', async () => {
    const { uow } = harness.open();
    const boxes = uow.repository(Box);
    let count = 0;
    await fc.assert(
      fc.asyncProperty(fc.array(anyValue, { minLength: 1, maxLength: 8 }), async (values) => {
        const box = new Box(String(count++));
        for (const value of values) box.put(value);
        await uow.run(() => boxes.add(box));
        const history = await boxes.history(box.id);
        expect(spelledOut(history.map(({ data }) => data))).toEqual(spelledOut(values));
        expect(spelledOut((await boxes.get(box.id)).state)).toEqual(spelledOut(values.at(-1)));
      }),
      seeded(40),
    );
  });

  test('an event without data has none when it is read', async () => {
    const { uow } = harness.open();
    const boxes = uow.repository(Box);
    await uow.run(() => boxes.add(Box.holding('b', undefined)));
    expect(await boxes.history('b')).toMatchObject([{ type: 'Put', data: undefined }]);
  });

  test('a value whose codec has gone is an error that names the event', async () => {
    const { uow } = harness.open();
    await uow.run(() => uow.repository(Box).add(Box.holding('b', new Money(1n, 'EUR'))));
    class Bare extends Box {
      static override readonly codecs = [];
    }
    await expect(harness.open().uow.repository(Bare).get('b')).rejects.toThrow(
      /"Put", version 1 of box "b", cannot be read.*Money/,
    );
  });

  describe.each(Object.entries(SCHEMAS))('%s', (_name, schema) => {
    class Checked extends Box {
      static readonly events = { Put: { schema } };
    }

    test('stores valid data as given, and commits nothing of a unit with invalid data', async () => {
      const { uow, counters } = harness.open();
      const boxes = uow.repository(Checked);
      const handled: string[] = [];
      uow.on('*', (event) => handled.push(event.aggregateId), { phase: 'beforeCommit' });
      const put = (id: string, data: unknown, flush = false) =>
        uow.run(async () => {
          counters.add(Counter.with(id, 1));
          const box = new Checked(id);
          boxes.add(box);
          box.put(data);
          if (flush) await uow.flush();
        });
      const at = new Date(1);
      await put('good', { lines: [1], at, extra: true });
      expect((await boxes.get('good')).state).toEqual({ lines: [1], at, extra: true });
      for (const flush of [false, true]) {
        const bad = put('bad', { lines: [1, -1], at }, flush);
        await expect(bad).rejects.toThrow(InvalidEventError);
        await expect(bad).rejects.toMatchObject({ path: 'data.lines[1]' });
      }
      expect([await boxes.find('bad'), await counters.find('bad')]).toEqual([undefined, undefined]);
      expect(handled).toEqual(['good', 'good']);
    });
  });
});

test('a schema that throws is a refusal', () => {
  const cause = new Error('broken');
  const validate = (): never => {
    throw cause;
  };
  class Broken extends AggregateRoot {
    static readonly events = { Made: { schema: { '~standard': { validate } } } };
    make() {
      this.record({ type: 'Made' });
    }
  }
  expect(() => new Broken('b').make()).toThrow(
    expect.objectContaining({ name: 'InvalidEventError', cause }),
  );
});

const JSON_TEXT: Record<SqlKind, (path: string[]) => string> = {
  sqlite: (path) => `data ->> '$.${path.join('.')}'`,
  postgres: (path) => `data::jsonb #>> '{${path.join()}}'`,
  mysql: (path) => `json_unquote(json_extract(data, '$.${path.join('.')}'))`,
};

onStores({ sql: true }, (harness) => {
  test('SQL can query the stored data, whatever else it holds', async () => {
    const { uow } = harness.open();
    const data = { customer: { name: 'Zoë' }, at: new Date(0), price: new Money(5n, 'EUR') };
    await uow.run(() => uow.repository(Box).add(Box.holding('b', { ...data, odd: '\0\ud800' })));
    const field = (path: string) => JSON_TEXT[harness.database.kind](path.split('.'));
    expect(
      await harness.database.query(
        `select ${field('at.value')} as a, ${field('price.value.currency')} as b, ${field('gone')} as c
         from aftercommit_events where ${field('customer.name')} = 'Zoë'`,
      ),
    ).toEqual([{ a: '1970-01-01T00:00:00.000Z', b: 'EUR', c: null }]);
  });
});
