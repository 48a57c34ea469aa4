import {
  type BatchObservableCallback,
  type Counter,
  type Histogram,
  type MeterProvider,
  metrics,
} from '@opentelemetry/api';
import type { SubscriptionStatus } from '../inspection/types.js';
import { SCOPE } from './spans.js';

/** The SDK's default buckets are meant for milliseconds. */
const SECONDS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];

export type StatusSource = () => Promise<readonly SubscriptionStatus[]>;

interface Recorders {
  readonly unitDuration: Histogram;
  readonly conflicts: Counter;
  readonly handlerErrors: Counter;
}

/**
 * The metrics, on whichever provider is registered now. Unlike a tracer, a meter that was made
 * before the SDK started would stay mute for good.
 */
export class Meters {
  /** Each source of gauges, with the function that stops observing it. */
  readonly #sources = new Map<StatusSource, () => void>();
  #bound: { readonly provider: MeterProvider; readonly recorders: Recorders } | undefined;

  get recorders(): Recorders {
    return this.#bind().recorders;
  }

  /** Reads `source` at each collection. Returns the function that stops that. */
  observe(source: StatusSource): () => void {
    this.#sources.set(source, observe(this.#bind().provider, source));
    return () => {
      this.#sources.get(source)?.();
      this.#sources.delete(source);
    };
  }

  #bind(): { provider: MeterProvider; recorders: Recorders } {
    const provider = metrics.getMeterProvider();
    if (this.#bound?.provider === provider) return this.#bound;
    for (const [source, stop] of this.#sources) {
      stop();
      this.#sources.set(source, observe(provider, source));
    }
    return (this.#bound = { provider, recorders: recordersOf(provider) });
  }
}

function recordersOf(provider: MeterProvider): Recorders {
  const meter = provider.getMeter(SCOPE);
  return {
    unitDuration: meter.createHistogram('aftercommit.unit.duration', {
      description: 'How long a unit took, with its retries and the handlers that it waited for.',
      unit: 's',
      advice: { explicitBucketBoundaries: SECONDS },
    }),
    conflicts: meter.createCounter('aftercommit.conflicts', {
      description: 'Attempts lost to a version conflict, a deadlock or a serialization failure.',
      unit: '{conflict}',
    }),
    handlerErrors: meter.createCounter('aftercommit.handler.errors', {
      description: 'Calls of handlers and subscriptions that failed.',
      unit: '{error}',
    }),
  };
}

function observe(provider: MeterProvider, source: StatusSource): () => void {
  const meter = provider.getMeter(SCOPE);
  const gauge = (name: string, unit: string, description: string) =>
    meter.createObservableGauge(`aftercommit.subscription.${name}`, { unit, description });
  const backlog = gauge('backlog', '{event}', 'Committed events that are not handled yet.');
  const age = gauge('backlog.age', 's', 'The age of the oldest event that is not handled yet.');
  const parked = gauge('parked', '{event}', 'Events that have used up their attempts.');

  // Shared, so that collections do not pile queries up on a database that is slow already.
  let reading: ReturnType<StatusSource> | undefined;
  const collect: BatchObservableCallback = async (result) => {
    for (const status of await (reading ??= source().finally(() => (reading = undefined)))) {
      const attributes = { 'aftercommit.subscription': status.name };
      result.observe(backlog, status.backlog, attributes);
      result.observe(age, (status.oldestAge ?? 0) / 1000, attributes);
      result.observe(parked, status.parked.length, attributes);
    }
  };
  meter.addBatchObservableCallback(collect, [backlog, age, parked]);
  return () => meter.removeBatchObservableCallback(collect, [backlog, age, parked]);
}
