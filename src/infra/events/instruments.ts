import type { EventMetadata, RecordedEvent } from '../../domain/event.js';

/** What `otel()` returns, for the `telemetry` option. */
export interface Telemetry {
  readonly kind: string;
}

export interface HandlerCall {
  readonly event: RecordedEvent;
  /** The phase of an in-process handler, or else the name of the subscription. */
  readonly phase?: string;
  readonly subscription?: string;
  readonly attempt?: number;
}

export interface JobCall {
  readonly name: string;
  readonly job: {
    readonly id: string;
    readonly key: string | undefined;
    readonly metadata: EventMetadata;
  };
  readonly attempt: number;
}

/** The hooks behind a `Telemetry`. They are not public, so that they can change. */
export interface Instruments extends Telemetry {
  /** `run` takes the metadata that carries the unit's trace onto its events. */
  unit<T>(
    unit: { name: string | undefined; propagation: string },
    run: (metadata?: Record<string, string>) => Promise<T>,
  ): Promise<T>;

  handler(call: HandlerCall, run: () => unknown): unknown;
  job(call: JobCall, run: () => unknown): unknown;
  /** Takes the unit of work to observe. Returns the function that stops observing. */
  attach(uow: object): () => void;
}
