// Handles the log in a process of its own, and prints the spans of that.
import { createUnitOfWork } from 'aftercommit';
import { otel } from 'aftercommit/otel';
import type { SqlKind } from './databases.js';
import { Counter } from './domain.js';
import { openStore } from './open-store.js';
import { startSdk } from './otel-sdk.js';

const [kind, address] = process.argv.slice(2) as [SqlKind, string];
const sdk = startSdk();
const uow = createUnitOfWork({ store: openStore(kind, address), telemetry: otel() });
const counters = uow.repository(Counter);
await uow
  .subscribe(
    'remote',
    ({ aggregateId }) => {
      if (aggregateId === 'a') counters.add(Counter.with('effect', 1));
    },
    { from: 'beginning', transactional: true },
  )
  .caughtUp();
await uow.close();

const [handler, unit] = ['process remote', 'unit remote'].map((name) => {
  const [span] = sdk.spans(name);
  const { traceId, spanId, traceState } = span!.spanContext();
  return {
    traceId,
    spanId,
    state: traceState?.serialize(),
    parent: span!.parentSpanContext?.spanId,
  };
});
console.log(JSON.stringify({ handler, unit }));
