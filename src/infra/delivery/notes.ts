import type { EventRow, HoldRow, SubscriptionRow } from '../stores/records.js';
import type { Awaitable } from '../support/async.js';
import { UniqueViolationError } from '../support/errors.js';
import { fingerprint } from '../support/fingerprint.js';

/**
 * The names under which a subscription keeps what format 1 has no column for. They are rows of its
 * ordinary tables, so they need no migration; and no subscription has such a name, so release 1
 * never looks at them.
 */
export class Notes {
  static readonly PREFIX = 'aftercommit:note:';
  readonly prefix: string;
  /** Holds: one for each list of types that it has run with. */
  readonly filters: string;
  /** Holds: the events that are being tried after a crash. */
  readonly trying: string;
  /** Holds: the events whose handlers seem stuck. */
  readonly stuck: string;
  readonly latePrefix: string;
  /** Conditions on a name that find all the holds which owe events: its own, and the late ones. */
  readonly holdNames: readonly [string, { readonly startsWith: string }];

  /** With the time, so that a name that is deleted and used again starts without notes. */
  constructor({ name, createdAt }: SubscriptionRow) {
    this.prefix = `${Notes.PREFIX}${fingerprint([name, createdAt], 24)}:`;
    this.filters = `${this.prefix}filters`;
    this.trying = `${this.prefix}trying`;
    this.stuck = `${this.prefix}stuck`;
    this.latePrefix = `${this.prefix}late:`;
    this.holdNames = [name, { startsWith: this.latePrefix }];
  }

  /** The `prefix` that a name starts with, if it is a note's. */
  static prefixOf(name: string): string | undefined {
    if (!name.startsWith(Notes.PREFIX)) return undefined;
    return name.slice(0, name.indexOf(':', Notes.PREFIX.length) + 1);
  }

  /** Partitions: how far processes with this filter have come. */
  progressOf(filterId: string): string {
    return `${this.prefix}filter:${filterId}`;
  }

  /** A hold that owes the event at this position, and no other. */
  late(position: number): string {
    return this.latePrefix + String(position);
  }
}

/** A hold on an event's aggregate, from that event on. It is due. */
export function holdOn(subscription: string, event: EventRow): HoldRow {
  const { aggregateType, aggregateId, partition, version } = event;
  return {
    subscription,
    aggregateType,
    aggregateId,
    partition,
    version,
    position: event.position as number,
    eventId: event.id,
    eventType: event.type,
    attempts: 0,
    retryAt: 1,
    error: null,
  };
}

export function keyOf({ subscription, aggregateType, aggregateId }: HoldRow) {
  return { subscription, aggregateType, aggregateId };
}

const CODE_TAG = /^\[code ([\da-f]{8})\] /;

/** Marks a stored error with a fingerprint of the code that failed, so that other code can tell. */
export function tagError(text: string, code: string): string {
  return `[code ${code}] ${text}`;
}

export function untagError(stored: string | null): { code: string | undefined; text: string } {
  return { code: CODE_TAG.exec(stored ?? '')?.[1], text: stored?.replace(CODE_TAG, '') ?? '' };
}

/** If another process was first, its rows stand. */
export async function unlessTaken(insert: () => Awaitable<void>): Promise<void> {
  try {
    await insert();
  } catch (error) {
    if (!(error instanceof UniqueViolationError)) throw error;
  }
}
