import {
  type Attributes,
  context,
  type Context,
  ROOT_CONTEXT,
  SpanKind,
  trace,
} from '@opentelemetry/api';
import type { EventMetadata } from '../../domain/event.js';
import type { HandlerCall, Instruments, JobCall, Telemetry } from '../events/instruments.js';
import type { LifecycleEvents } from '../transaction/callbacks/reporter.js';
import { servicesOf } from '../unit-of-work/services.js';
import type { UnitOfWork } from '../unit-of-work/unit-of-work.js';
import { Meters } from './meters.js';
import { inSpan, safely } from './spans.js';
import { fromMetadata, toMetadata } from './trace-context.js';

// By code, not by class: the unit of work may come from the package's other module format.
const CONFLICTS = new Set<unknown>(['CONCURRENCY_CONFLICT', 'DEADLOCK', 'SERIALIZATION_FAILURE']);
const INDIRECT = new Set<unknown>(['UNEXPECTED_ROLLBACK', 'TRANSACTION_STATE']);

/**
 * Spans and metrics for `createUnitOfWork({ telemetry: otel() })`, through the OpenTelemetry SDK
 * that the application registers. Without one, it records nothing.
 */
export function otel(): Telemetry {
  return new OtelInstruments();
}

class OtelInstruments implements Instruments {
  readonly kind = 'otel';
  readonly #meters = new Meters();

  unit<T>(
    { name, propagation }: { name: string | undefined; propagation: string },
    run: (metadata?: Record<string, string>) => Promise<T>,
  ): Promise<T> {
    const attributes = defined({
      'aftercommit.unit': name,
      'aftercommit.propagation': propagation,
    });
    const startedAt = performance.now();
    return inSpan(
      name === undefined ? 'unit' : `unit ${name}`,
      { attributes },
      context.active(),
      (span) => run(toMetadata(span.spanContext())),
      (errorType) => {
        this.#meters.recorders.unitDuration.record(
          (performance.now() - startedAt) / 1000,
          defined({ ...attributes, 'error.type': errorType }),
        );
      },
    ) as Promise<T>;
  }

  handler(call: HandlerCall, run: () => unknown): unknown {
    const { event, phase, subscription, attempt } = call;
    const labels = defined({
      'aftercommit.event.type': event.type,
      'aftercommit.phase': phase,
      'aftercommit.subscription': subscription,
    });
    const attributes = defined({
      ...labels,
      'aftercommit.event.id': event.id,
      'aftercommit.aggregate.type': event.aggregateType,
      'aftercommit.aggregate.id': event.aggregateId,
      'aftercommit.aggregate.version': event.version,
      'aftercommit.correlation_id': event.metadata.correlationId,
      'aftercommit.attempt': attempt,
    });
    const durable = subscription !== undefined;
    return inSpan(
      durable ? `process ${subscription}` : `handle ${event.type}`,
      { attributes, kind: durable ? SpanKind.CONSUMER : SpanKind.INTERNAL },
      parentOf(event.metadata, durable),
      () => run(),
      (errorType) => this.#countError(labels, errorType),
    );
  }

  job({ name, job, attempt }: JobCall, run: () => unknown): unknown {
    const labels = { 'aftercommit.job': name };
    const attributes = defined({
      ...labels,
      'aftercommit.job.id': job.id,
      'aftercommit.job.key': job.key,
      'aftercommit.correlation_id': job.metadata.correlationId,
      'aftercommit.attempt': attempt,
    });
    return inSpan(
      `process ${name}`,
      { attributes, kind: SpanKind.CONSUMER },
      parentOf(job.metadata, true),
      () => run(),
      (errorType) => this.#countError(labels, errorType),
    );
  }

  attach(uow: object): () => void {
    const { lifecycle, subscriptions } = uow as UnitOfWork;
    // Both are emitted within the call of `run` that owns the transaction, so its span is active.
    const ended = (event: LifecycleEvents['commit' | 'rollback']): void => {
      safely(() => {
        const { outcome, attempt } = event;
        trace
          .getActiveSpan()
          ?.setAttributes({ 'aftercommit.outcome': outcome, 'aftercommit.attempt': attempt });
        if ('error' in event) this.#countConflict(event);
      });
    };
    lifecycle.on('commit', ended);
    lifecycle.on('rollback', ended);
    const stopObserving = this.#meters.observe(async () => ({
      subscriptions: await subscriptions.status().catch(unlessClosed),
      jobs: (await servicesOf(uow).jobs?.status().catch(unlessClosed)) ?? [],
    }));
    return () => {
      lifecycle.off('commit', ended);
      lifecycle.off('rollback', ended);
      stopObserving();
    };
  }

  #countError(labels: Attributes, errorType: string | undefined): void {
    // Even after a success, so that a process that only subscribes finds an SDK started late.
    const { handlerErrors } = this.#meters.recorders;
    if (errorType !== undefined) handlerErrors.add(1, { ...labels, 'error.type': errorType });
  }

  #countConflict({ name, error, attempt }: LifecycleEvents['rollback']): void {
    let cause = error;
    while (INDIRECT.has(codeOf(cause))) cause = (cause as Error).cause;
    if (!CONFLICTS.has(codeOf(cause))) return;
    const conflict = cause as Error & { aggregateType?: string };
    const labels = defined({
      'aftercommit.unit': name,
      'aftercommit.aggregate.type': conflict.aggregateType,
      'error.type': conflict.name,
    });
    this.#meters.recorders.conflicts.add(1, labels);
    trace.getActiveSpan()?.addEvent('conflict', { ...labels, 'aftercommit.attempt': attempt });
  }
}

function parentOf(metadata: EventMetadata, durable: boolean): Context {
  // A worker's loop has the context of whatever started or woke it, which is no cause.
  const around = durable ? ROOT_CONTEXT : context.active();
  if (trace.getSpan(around)) return around;
  const recorded = fromMetadata(metadata);
  return recorded ? trace.setSpanContext(around, recorded) : around;
}

function unlessClosed(error: unknown): never[] {
  if (codeOf(error) === 'CLOSED') return [];
  throw error;
}

function codeOf(error: unknown): unknown {
  return (error as { code?: unknown } | null | undefined)?.code;
}

/** Exporters differ in what they make of an attribute without a value. */
function defined(attributes: Attributes): Attributes {
  return Object.fromEntries(Object.entries(attributes).filter(([, value]) => value !== undefined));
}
