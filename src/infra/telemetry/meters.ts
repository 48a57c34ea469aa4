import {
  type BatchObservableCallback,
  type Counter,
  type Histogram,
  type MeterProvider,
  metrics,
} from '@opentelemetry/api';
import type { JobStatus } from '../inspection/jobs.js';
import type { SubscriptionStatus } from '../inspection/types.js';
import { SCOPE } from './spans.js';

/** The SDK's default buckets are meant for milliseconds. */
const SECONDS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];

export type StatusSource = () => Promise<{
  readonly subscriptions: readonly SubscriptionStatus[];
  readonly jobs: readonly JobStatus[];
}>;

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
      description: 'Calls of handlers, subscriptions and jobs that failed.',
      unit: '{error}',
    }),
  };
}

function observe(provider: MeterProvider, source: StatusSource): () => void {
  const meter = provider.getMeter(SCOPE);
  const gauge = (name: string, unit: string, description: string) =>
    meter.createObservableGauge(`aftercommit.${name}`, { unit, description });
  const backlog = gauge(
    'subscription.backlog',
    '{event}',
    'Committed events that are not handled yet.',
  );
  const age = gauge(
    'subscription.backlog.age',
    's',
    'The age of the oldest event that is not handled yet.',
  );
  const parked = gauge(
    'subscription.parked',
    '{event}',
    'Events that have used up their attempts.',
  );
  const jobCount = gauge('job.count', '{job}', 'Jobs that have not finished, by their state.');
  const jobAge = gauge('job.age', 's', 'For how long the oldest job has been due.');
  const gauges = [backlog, age, parked, jobCount, jobAge];

  // Shared, so that collections do not pile queries up on a database that is slow already.
  let reading: ReturnType<StatusSource> | undefined;
  const collect: BatchObservableCallback = async (result) => {
    const { subscriptions, jobs } = await (reading ??= source().finally(
      () => (reading = undefined),
    ));
    for (const status of subscriptions) {
      const attributes = { 'aftercommit.subscription': status.name };
      result.observe(backlog, status.backlog, attributes);
      result.observe(age, (status.oldestAge ?? 0) / 1000, attributes);
      result.observe(parked, status.parked.length, attributes);
    }
    for (const { name, waiting, due, running, parked, oldestAge } of jobs) {
      const attributes = { 'aftercommit.job': name };
      for (const [state, count] of Object.entries({ waiting, due, running, parked: parked.length }))
        result.observe(jobCount, count, { ...attributes, 'aftercommit.job.state': state });
      result.observe(jobAge, (oldestAge ?? 0) / 1000, attributes);
    }
  };
  meter.addBatchObservableCallback(collect, gauges);
  return () => meter.removeBatchObservableCallback(collect, gauges);
}
