import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import {
  context,
  createTraceState,
  propagation,
  ROOT_CONTEXT,
  SpanKind,
  SpanStatusCode,
  trace,
} from '@opentelemetry/api';
import { createUnitOfWork } from 'aftercommit';
import { job } from 'aftercommit/jobs';
import { otel } from 'aftercommit/otel';
import { afterEach, expect, it, onTestFinished, vi } from 'vitest';
import { Counter } from '../support/domain.js';
import { type Harness, onStores } from '../support/harness.js';
import { latch, rejection } from '../support/latch.js';
import { startSdk, stopSdk } from '../support/otel-sdk.js';

const TRACE_ID = '0af7651916cd43dd8448eb211c80319c';

afterEach(stopSdk);

function open(harness: Harness) {
  const errors: unknown[] = [];
  const uow = createUnitOfWork({
    store: harness.store(),
    aggregates: [Counter],
    telemetry: otel(),
    onError: (error) => errors.push(error),
  });
  onTestFinished(() => uow.close());
  const counters = uow.repository(Counter);
  const create = (id: string, name?: string) =>
    uow.run(() => counters.add(Counter.with(id, 1)), { name });
  const metadataOf = async (id: string) => (await counters.history(id))[0]!.metadata;
  return { uow, errors, counters, create, metadataOf };
}

/** The context of a request that came in with a trace. */
function incoming(traceFlags: number) {
  return trace.setSpanContext(ROOT_CONTEXT, {
    traceId: TRACE_ID,
    spanId: 'b7ad6b7169203331',
    traceFlags,
    traceState: createTraceState('vendor=1'),
    isRemote: true,
  });
}

onStores({}, (harness) => {
  it('puts each unit under its caller, and its handlers under it, even in a shared commit', async () => {
    const sdk = startSdk();
    const { uow, create } = open(harness);
    uow.on('Added', () => undefined, { phase: 'beforeCommit' });
    uow.on('Added', async () => undefined);
    uow.on('Added', async () => undefined, { background: true });
    await uow.ready();
    const request = (id: string) =>
      sdk.tracer.startActiveSpan(`request ${id}`, (span) =>
        create(id, id).finally(() => span.end()),
      );
    await Promise.all([request('a'), request('b')]);
    await uow.idle();

    for (const id of ['a', 'b']) {
      const [unit] = sdk.spans(`unit ${id}`);
      expect(unit!.parentSpanContext).toEqual(sdk.spans(`request ${id}`)[0]!.spanContext());
      expect(unit!.status.code).toBe(SpanStatusCode.UNSET);
      expect(unit!.attributes).toMatchObject({ 'aftercommit.outcome': 'committed' });
      const parents = sdk
        .spans('handle Added')
        .filter(({ attributes }) => attributes['aftercommit.aggregate.id'] === id)
        .map((span) => span.parentSpanContext);
      expect(parents).toEqual(Array(3).fill(unit!.spanContext()));
    }
    expect(await sdk.points('aftercommit.unit.duration')).toMatchObject([
      { value: { count: 1 } },
      { value: { count: 1 } },
    ]);
  });

  it('records the errors of units and handlers, and passes on the very same ones', async () => {
    const sdk = startSdk();
    const { uow, create, errors } = open(harness);
    const error = new RangeError('too much');
    const unprintable: unknown = Object.create(null);
    expect(await rejection(uow.run(() => Promise.reject(error), { name: 'pay' }))).toBe(error);
    uow.on('Added', () => Promise.reject(error));
    uow.on('Added', () => {
      throw unprintable;
    });
    await create('a');

    expect(errors[0]).toBe(error);
    expect(errors[1]).toBe(unprintable);
    const failed = {
      status: { code: SpanStatusCode.ERROR, message: 'too much' },
      events: [{ name: 'exception', attributes: { 'exception.type': 'RangeError' } }],
    };
    expect(sdk.spans('unit pay')).toMatchObject([
      { ...failed, attributes: { 'aftercommit.outcome': 'rolledBack' } },
    ]);
    expect(sdk.spans('handle Added')).toMatchObject([
      failed,
      { status: { code: SpanStatusCode.ERROR } },
    ]);
    expect(sdk.spans('unit')[0]!.status.code).toBe(SpanStatusCode.UNSET);
    expect(await sdk.points('aftercommit.handler.errors')).toMatchObject([
      { value: 1, attributes: { 'error.type': 'RangeError', 'aftercommit.phase': 'afterCommit' } },
      { value: 1, attributes: { 'error.type': '_OTHER' } },
    ]);
  });

  it('counts each conflict once, whether it is retried or passes through joined units', async () => {
    const sdk = startSdk();
    const { uow, create, counters } = open(harness);
    await create('a');
    const [loaded, overtaken] = [latch(), latch()];
    const slow = uow.run(
      async () => {
        (await counters.get('a')).add();
        loaded.open();
        await overtaken.opened;
      },
      { name: 'slow', retry: 1 },
    );
    await loaded.opened;
    await uow.run(async () => (await counters.get('a')).add());
    overtaken.open();
    await slow;
    const stale = () => uow.run(() => counters.get('a', { expectedVersion: 1 }));
    await rejection(uow.run(() => stale().catch(() => undefined), { name: 'stale' }));
    await rejection(uow.run(() => Promise.reject(new Error('no conflict'))));

    const about = { 'error.type': 'ConcurrencyError', 'aftercommit.aggregate.type': 'counter' };
    expect(await sdk.points('aftercommit.conflicts')).toEqual([
      { value: 1, attributes: { ...about, 'aftercommit.unit': 'slow' } },
      { value: 1, attributes: { ...about, 'aftercommit.unit': 'stale' } },
    ]);
    expect(sdk.spans('unit slow')).toMatchObject([
      {
        events: [{ name: 'conflict' }],
        attributes: { 'aftercommit.attempt': 2, 'aftercommit.outcome': 'committed' },
      },
    ]);
  });

  it('reports backlog and parked events to an SDK that starts late, until it is closed', async () => {
    const { uow, create, counters } = open(harness);
    await create('a');
    const sdk = startSdk();
    await uow.run(async () => (await counters.get('a')).add());
    const fail = () => Promise.reject(new Error('down'));
    const retry = { attempts: 2, delay: 1 };
    await uow.subscribe('mail', fail, { from: 'beginning', retry }).caughtUp();

    const attributes = { 'aftercommit.subscription': 'mail' };
    const gauge = (name: string) => sdk.points(`aftercommit.subscription.${name}`);
    expect(await gauge('backlog')).toEqual([{ value: 2, attributes }]);
    expect(await gauge('parked')).toEqual([{ value: 1, attributes }]);
    expect((await gauge('backlog.age'))[0]!.value).toBeGreaterThan(0);
    expect(await sdk.points('aftercommit.handler.errors')).toMatchObject([
      { value: 2, attributes },
    ]);
    expect(sdk.spans('process mail')).toMatchObject([
      { kind: SpanKind.CONSUMER, attributes: { 'aftercommit.attempt': 1 } },
      { kind: SpanKind.CONSUMER, attributes: { 'aftercommit.attempt': 2 } },
    ]);
    const status = vi.spyOn(uow.subscriptions, 'status');
    await gauge('backlog');
    await uow.close();
    await gauge('backlog');
    expect(status).toHaveBeenCalledTimes(1);
  });

  it('puts a job under the unit that scheduled it, and counts jobs by their state', async () => {
    const sdk = startSdk();
    const { uow } = open(harness);
    const mail = job(uow, 'mail');
    await uow.run(() => mail.schedule(1, { key: 'k' }), { name: 'order' });
    mail.handle(() => Promise.reject(new Error('down')), { retry: { attempts: 1 } });
    await uow.drain();

    const attributes = { 'aftercommit.job': 'mail' };
    const { traceId, spanId } = sdk.spans('unit order')[0]!.spanContext();
    expect(sdk.spans('process mail')).toMatchObject([
      { parentSpanContext: { traceId, spanId }, attributes: { 'aftercommit.job.key': 'k' } },
    ]);
    expect(await sdk.points('aftercommit.handler.errors')).toMatchObject([
      { value: 1, attributes },
    ]);
    expect((await sdk.points('aftercommit.job.count')).filter(({ value }) => value)).toEqual([
      { value: 1, attributes: { ...attributes, 'aftercommit.job.state': 'parked' } },
    ]);
  });

  it("gives each event of a projection's batch a span in its own trace, and has its gauges", async () => {
    const sdk = startSdk();
    const { uow, create } = open(harness);
    for (const id of ['a', 'b']) await create(id, 'order');
    await uow.projection('sales', () => undefined).caughtUp();
    expect(sdk.spans('process sales').map((span) => span.parentSpanContext?.spanId)).toEqual(
      sdk.spans('unit order').map((span) => span.spanContext().spanId),
    );
    expect(await sdk.points('aftercommit.subscription.backlog')).toEqual([
      { value: 0, attributes: { 'aftercommit.subscription': 'sales' } },
    ]);
  });

  it('starts a new trace for an event without one, not under whoever subscribed', async () => {
    const sdk = startSdk();
    await harness.open().add('a', 1);
    const { uow, counters } = open(harness);
    await uow.run(() => counters.add(Counter.with('c', 1)), {
      metadata: { traceparent: 'nonsense' },
    });
    await context.with(incoming(1), () =>
      uow.subscribe('mail', () => undefined, { from: 'beginning' }).caughtUp(),
    );
    const rooted = sdk
      .spans('process mail')
      .filter((span) => !span.parentSpanContext)
      .map(({ attributes }) => attributes['aftercommit.aggregate.id']);
    expect(rooted.sort()).toEqual(['a', 'c']);
  });

  it('keeps a decision not to sample, and stores no baggage', async () => {
    const sdk = startSdk();
    const { uow, create, metadataOf } = open(harness);
    const baggage = propagation.createBaggage({ email: { value: 'me@example.com' } });
    await context.with(propagation.setBaggage(incoming(0), baggage), () => create('a'));
    await uow.subscribe('mail', () => undefined, { from: 'beginning' }).caughtUp();
    const metadata = await metadataOf('a');
    expect(Object.keys(metadata).sort()).toEqual(['correlationId', 'traceparent', 'tracestate']);
    expect(metadata.traceparent).toMatch(new RegExp(`^00-${TRACE_ID}-[\\da-f]{16}-00$`));
    expect(sdk.spans('process mail')).toEqual([]);
  });

  it('keeps synchronous handlers synchronous, and runs a lazy thenable once, in its span', async () => {
    const sdk = startSdk();
    const { uow, create } = open(harness);
    const order: string[] = [];
    const active: unknown[] = [];
    uow.on('Added', () => queueMicrotask(() => order.push('microtask')));
    uow.on('Added', () => void order.push('second'));
    uow.on('Added', () => ({
      then(resolve: () => void) {
        active.push(trace.getActiveSpan());
        setImmediate(() => {
          order.push(`${sdk.spans('handle Added').length} ended`);
          resolve();
        });
      },
    }));
    await create('a');
    expect(order).toEqual(['second', 'microtask', '2 ended']);
    expect(active).toEqual([sdk.spans('handle Added')[2]]);
  });

  it('changes nothing without an SDK', async () => {
    const { uow, create, errors, metadataOf } = open(harness);
    const seen: string[] = [];
    uow.on('Added', () => seen.push('handler'));
    await create('a');
    await uow.subscribe('mail', () => seen.push('mail'), { from: 'beginning' }).caughtUp();
    expect(await uow.run(() => 7)).toBe(7);
    expect(seen).toEqual(['handler', 'mail']);
    expect(Object.keys(await metadataOf('a'))).toEqual(['correlationId']);
    expect(errors).toEqual([]);
  });

  it.each(['onStart', 'onEnd'])('fails no work when a processor throws in %s', async (hook) => {
    const nothing = async () => undefined;
    startSdk({
      ...{ onStart() {}, onEnd() {}, forceFlush: nothing, shutdown: nothing },
      [hook]() {
        throw new Error('a broken processor');
      },
    });
    const { uow, create, errors } = open(harness);
    const seen: string[] = [];
    uow.on('Added', ({ aggregateId }) => seen.push(aggregateId));
    await create('a');
    expect({ seen, errors }).toEqual({ seen: ['a'], errors: [] });
  });
});

onStores({ sql: true }, (harness) => {
  it('carries the trace to a subscription in another process, and on to its events', async () => {
    const sdk = startSdk();
    const { create, metadataOf } = open(harness);
    await context.with(incoming(1), () => create('a', 'order'));
    const { kind, address } = harness.database;
    const script = ['--import', 'tsx', 'test/support/otel-subscriber.ts', kind, address];
    const { stdout } = await promisify(execFile)(process.execPath, script);

    const { handler, unit } = JSON.parse(stdout) as Record<'handler' | 'unit', { spanId: string }>;
    const parent = sdk.spans('unit order')[0]!.spanContext().spanId;
    expect(handler).toMatchObject({ traceId: TRACE_ID, parent, state: 'vendor=1' });
    expect(unit).toMatchObject({ traceId: TRACE_ID, parent: handler.spanId });
    expect((await metadataOf('effect')).traceparent).toBe(`00-${TRACE_ID}-${unit.spanId}-01`);
  });

  it('runs a Drizzle query that a handler returns once, in the transaction', async () => {
    startSdk();
    const { uow, create, errors } = open(harness);
    const { notes } = harness.schema;
    let id = 0;
    uow.on('Added', () => uow.db.insert(notes).values({ id: ++id }), { phase: 'beforeCommit' });
    await create('a');
    await rejection(create('a'));
    expect(await uow.db.select({ id: notes.id }).from(notes)).toEqual([{ id: 1 }]);
    expect(errors).toEqual([]);
  });
});
