import { inspect } from 'node:util';
import { createUnitOfWork, type EventDefinitions, InvalidArgumentError } from 'aftercommit';
import { otel } from 'aftercommit/otel';
import * as v from 'valibot';
import { expect, onTestFinished, test } from 'vitest';
import { Cart, Counter } from '../support/domain.js';
import { logOf, namedCarts, tablesWith } from '../support/forgetting.js';
import { type Harness, onStores } from '../support/harness.js';
import { rejection } from '../support/latch.js';
import { startSdk, stopSdk } from '../support/otel-sdk.js';
import { BEGINNING, label, NO_RETRY, recorder } from '../support/subscriptions.js';

const SECRET = '4111-1111';

/** Its `LineSet` is not stored, and its `Abandoned` is. */
function open(harness: Harness, schema?: v.GenericSchema, telemetry?: ReturnType<typeof otel>) {
  class Quiet extends Cart {
    static readonly events = { LineSet: { stored: false, schema } };
    pay(): void {
      this.record({ type: 'LineSet', data: { sku: SECRET, quantity: 1 } });
    }
  }
  const errors: unknown[] = [];
  const uow = createUnitOfWork({
    store: harness.store(),
    aggregates: [Quiet],
    onError: (...args) => errors.push(args),
    telemetry,
  });
  onTestFinished(() => uow.close());
  const carts = uow.repository(Quiet, namedCarts(harness, Quiet));
  const change = (id: string, edit: (cart: Quiet) => unknown) =>
    uow.run(async () => {
      const cart = (await carts.find(id)) ?? new Quiet(id);
      carts.add(cart);
      await edit(cart);
    });
  return { uow, carts, errors, change };
}

onStores({}, (harness) => {
  test('handlers get it in every phase and in recorded order, and no table does', async () => {
    const app = open(harness);
    const heard: string[] = [];
    for (const phase of [
      'beforeCommit',
      'afterCommit',
      'afterRollback',
      'afterCompletion',
    ] as const) {
      app.uow.on('*', (event) => heard.push(`${phase} ${label(event)} ${event.data?.sku ?? ''}`), {
        phase,
      });
    }
    const both = (phase: string) => [
      `${phase} a1 ${SECRET}`,
      `${phase} a2 `,
      `${phase} a3 ${SECRET}`,
    ];
    const record = (fail: boolean) =>
      app.change('a', async (cart) => {
        cart.pay();
        await app.uow.flush();
        cart.abandon();
        cart.pay();
        if (fail) throw new Error('no');
      });
    await expect(record(true)).rejects.toThrow('no');
    expect(heard.splice(0)).toEqual(['afterRollback', 'afterCompletion'].flatMap(both));
    await record(false);
    expect(heard).toEqual(['beforeCommit', 'afterCommit', 'afterCompletion'].flatMap(both));

    expect(await tablesWith(harness, SECRET)).toEqual([]);
    expect(await logOf(app)).toEqual(['a2@1']);
    expect((await app.carts.get('a')).version).toBe(3);
    const { seen, handle } = recorder();
    await app.uow.subscribe('all', handle, BEGINNING).caughtUp();
    expect(seen).toEqual(['a2']);
  });

  test('units that share a commit keep it out too, and a failed nested unit takes it back', async () => {
    const app = open(harness);
    const heard: string[] = [];
    app.uow.on('LineSet', (event) => heard.push(label(event)));
    await Promise.all(['a', 'b', 'c'].map((id) => app.change(id, (cart) => cart.pay())));
    await app.change('a', async (cart) => {
      const nested = () => {
        cart.pay();
        throw new Error('no');
      };
      await rejection(app.uow.run(nested, { propagation: 'nested' }));
    });
    expect(heard.sort()).toEqual(['a1', 'b1', 'c1']);
    expect(await logOf(app)).toEqual([]);
  });

  test('its version is not given out again after a removal', async () => {
    const app = open(harness);
    await app.change('a', (cart) => cart.abandon());
    for (const id of ['a', 'new']) {
      await app.change(id, (cart) => {
        cart.abandon();
        cart.pay();
        app.carts.remove(cart);
      });
      await app.change(id, (cart) => cart.abandon());
    }
    expect(await logOf(app)).toEqual(['a1@1', 'a2@2', 'a4@3', 'new1@4', 'new3@5']);
  });

  test('the gaps that it leaves in versions stop neither a retry, a skip nor a redaction', async () => {
    const app = open(harness);
    await app.change('a', (cart) => {
      for (const gap of [1, 1, 1500, 1]) {
        for (let count = 0; count < gap; count++) cart.pay();
        cart.abandon();
      }
    });
    const { seen, failing, handle } = recorder('a2', 'a4');
    const subscription = app.uow.subscribe('s', handle, NO_RETRY);
    await subscription.caughtUp();
    failing.delete('a2');
    await subscription.retryParked();
    await subscription.caughtUp();
    await subscription.skipParked((await subscription.status()).parked[0]!.eventId);
    await subscription.caughtUp();
    expect(seen.slice(-2)).toEqual(['a1505', 'a1507']);
    const met: number[] = [];
    await app.uow.run(() => app.carts.redact('a', ({ version }) => void met.push(version)));
    expect(met).toEqual([2, 4, 1505, 1507]);
  });

  test('a subscription that names it is refused, and leaves no row', async () => {
    const { uow } = open(harness);
    const types = ['Abandoned', 'LineSet'] as const;
    expect(() => uow.subscribe('s', () => 0, { ...BEGINNING, types })).toThrow(
      /"LineSet" has `stored: false`/,
    );
    expect(await uow.subscriptions.status()).toEqual([]);
  });
});

onStores({ sql: false }, (harness) => {
  test('its data is in no error, report or span', async () => {
    const sdk = startSdk();
    onTestFinished(stopSdk);
    const app = open(harness, undefined, otel());
    app.uow.on('LineSet', () => Promise.reject(new Error('declined')));
    await app.change('a', (cart) => cart.pay());
    await app.uow.close();
    expect(app.errors).toMatchObject([[{ message: 'declined' }, { event: { type: 'LineSet' } }]]);

    const strict = open(harness, v.object({ sku: v.number() }), otel());
    const refusal = await rejection(strict.change('b', (cart) => cart.pay()));
    expect(refusal).toMatchObject({ path: 'data.sku' });
    const spans = [...sdk.spans('unit'), ...sdk.spans('handle LineSet')];
    expect(spans).toHaveLength(3);
    const told = spans.map(({ attributes, events, status }) => [attributes, events, status]);
    expect(inspect([app.errors, refusal, told], { depth: null })).not.toContain(SECRET);
  });

  test('an event-sourced class cannot have one, nor can its subclass', async () => {
    class Forgetful extends Counter {
      static readonly events: EventDefinitions = { Noted: { stored: false } };
    }
    const store = harness.store();
    expect(() => createUnitOfWork({ store, aggregates: [Forgetful] })).toThrow(
      /rebuilt from its events/,
    );
    await using uow = createUnitOfWork({ store });
    expect(() => uow.repository(Forgetful)).toThrow(InvalidArgumentError);
    expect(() => new Forgetful('c').note(1)).toThrow(InvalidArgumentError);
  });

  test('`stored` must be true or false', () => {
    class Vague extends Cart {
      static readonly events = { LineSet: { stored: 'no' as never } };
    }
    expect(() => createUnitOfWork({ store: harness.store(), aggregates: [Vague] })).toThrow(
      /true or false/,
    );
  });

  test('a subscription may name a type that another class stores', async () => {
    class Other extends Counter {
      static readonly events = { LineSet: {} };
    }
    const { uow } = open(harness);
    uow.repository(Other);
    await expect(
      uow.subscribe('s', () => 0, { ...BEGINNING, types: ['LineSet'] }).caughtUp(),
    ).resolves.toBeUndefined();
  });

  test('a class that comes after the subscription is refused in its place', async () => {
    class Late extends Cart {
      static readonly events = { LineSet: { stored: false } };
    }
    await using uow = createUnitOfWork({ store: harness.store() });
    const subscription = uow.subscribe('s', () => 0, { ...BEGINNING, types: ['LineSet'] });
    const open = () => uow.repository(Late, namedCarts(harness, Late));
    expect(open).toThrow(/"LineSet" has `stored: false`/);
    await subscription.stop();
    expect(open).not.toThrow();
  });
});
