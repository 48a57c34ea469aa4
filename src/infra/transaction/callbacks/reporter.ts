import mitt, { type Emitter } from 'mitt';
import type { RecordedEvent } from '../../../domain/event.js';
import type { Callback, CompletionStatus } from './synchronization.js';

/** What `uow.lifecycle` emits. Durations are in milliseconds; attempts count from 1. */
export type LifecycleEvents = {
  begin: { name: string | undefined; attempt: number };
  commit: { name: string | undefined; attempt: number; outcome: 'committed'; duration: number };
  rollback: {
    name: string | undefined;
    attempt: number;
    outcome: Exclude<CompletionStatus, 'committed'>;
    duration: number;
    error: unknown;
  };
  /** `attempt` is the one that failed. */
  retry: { name: string | undefined; attempt: number; error: unknown };
  parked: {
    subscription: string;
    eventId: string;
    aggregateType: string;
    aggregateId: string;
    version: number;
    attempts: number;
    error: unknown;
  };
  // `key` is the job's id if it was scheduled without one, so `retryParked(key)` frees only that job.
  jobParked: { job: string; id: string; key: string; attempts: number; error: unknown };
};

/** Where an error that has no caller to go to came from. */
export interface ErrorContext {
  readonly source:
    | Callback
    | 'handler'
    | 'subscription'
    | 'job'
    | 'rollback'
    | 'snapshot'
    | 'lifecycle'
    | 'dashboard';
  /** The name of the unit. */
  readonly unit?: string | undefined;
  readonly subscription?: string;
  readonly event?: RecordedEvent | undefined;
  /** It has an `id` if the error is about one job of that name. */
  readonly job?: { readonly name: string; readonly id?: string; readonly key?: string | undefined };
}

export type ErrorListener = (error: unknown, context: ErrorContext) => unknown;

/** Tells the application what happens. Nothing that it does in return can disturb a unit. */
export class Reporter {
  readonly lifecycle: Emitter<LifecycleEvents> = mitt<LifecycleEvents>();

  constructor(private readonly onError: ErrorListener = logError) {}

  get observed(): boolean {
    return this.lifecycle.all.size > 0;
  }

  error(error: unknown, context: ErrorContext): void {
    void shield(
      () => this.onError(error, context),
      (second) => {
        logError(error, context);
        console.error('aftercommit: onError itself failed:', second);
      },
    );
  }

  /** mitt's own `emit` stops at the first throw and drops promises. */
  emit<Type extends keyof LifecycleEvents>(type: Type, event: LifecycleEvents[Type]): void {
    const listeners = (key: Type | '*') =>
      [...(this.lifecycle.all.get(key) ?? [])] as ((...args: unknown[]) => unknown)[];
    const failed = (error: unknown): void => this.error(error, { source: 'lifecycle' });
    for (const listener of listeners(type)) void shield(() => listener(event), failed);
    for (const listener of listeners('*')) void shield(() => listener(type, event), failed);
  }
}

async function shield(call: () => unknown, failed: (error: unknown) => void): Promise<void> {
  try {
    await call();
  } catch (error) {
    failed(error);
  }
}

function logError(error: unknown, { event, ...context }: ErrorContext): void {
  // As an object, which the console escapes; and without the data, which may be private.
  const about = event && { event: event.type, eventId: event.id, aggregateId: event.aggregateId };
  console.error('aftercommit:', { ...context, ...about }, error);
}
