/** The rows of the library's own tables, as every store gives and takes them. Times are epoch ms. */
export interface Records {
  events: EventRow;
  snapshots: SnapshotRow;
  removals: RemovalRow;
  idempotencyKeys: IdempotencyKeyRow;
  subscriptions: SubscriptionRow;
  partitions: PartitionRow;
  workers: WorkerRow;
  holds: HoldRow;
  jobs: JobRow;
  redactions: RedactionRow;
}

export type RecordKind = keyof Records;

export interface EventRow {
  /** The place in the log, counted from 1. Servers give it after the commit. */
  position: number | null;
  id: string;
  aggregateType: string;
  aggregateId: string;
  version: number;
  type: string;
  schemaVersion: number;
  data: string;
  metadata: string;
  recordedAt: number;
  partition: number;
}

/** An event on its way into the log. */
export interface NewEvent extends EventRow {
  /**
   * The id of the event that must be the last of its stream, or '' if the stream must be empty.
   * A free version is no proof of that once the database has gone back, as after a failover.
   */
  follows?: string | undefined;
}

export interface SnapshotRow {
  aggregateType: string;
  aggregateId: string;
  version: number;
  stateVersion: number;
  state: string;
  checksum: string;
}

/** The last version of a mapped aggregate that was removed without an event to show it. */
export interface RemovalRow {
  aggregateType: string;
  aggregateId: string;
  version: number;
}

/** An aggregate whose events were rewritten. `revision` is new each time. */
export interface RedactionRow {
  aggregateId: string;
  aggregateType: string;
  revision: string;
}

export interface IdempotencyKeyRow {
  key: string;
  result: string;
  createdAt: number;
}

export interface SubscriptionRow {
  name: string;
  /** A JSON array of the stored event types that it began with, or null for all. */
  types: string | null;
  createdAt: number;
}

/** Every event of the partition up to `position` is handled, or owed by a hold. */
export interface PartitionRow {
  subscription: string;
  partition: number;
  position: number;
  owner: string | null;
}

/** Release 1 knows `active`, `replaying` and `leaving`, and deals no work to any other. */
export type WorkerRole = 'active' | 'preferred' | 'standby' | 'stalled' | 'replaying' | 'leaving';

/** The id of a worker row that every projection has. Release 1 shows it, so it says what it is. */
export const PROJECTION_BAR = 'reserved-for-a-projection-bar';

export interface WorkerRow {
  subscription: string;
  id: string;
  role: WorkerRole;
  expiresAt: number;
}

/** An aggregate that a subscription has set aside: its events from `version` on are still owed. */
export interface HoldRow {
  subscription: string;
  aggregateType: string;
  aggregateId: string;
  partition: number;
  version: number;
  position: number;
  /** The event that failed last. */
  eventId: string;
  eventType: string;
  attempts: number;
  /** When to try again; null while parked. */
  retryAt: number | null;
  error: string | null;
}

/** The job that waits under a key, and who is running that key. The two change independently. */
export interface JobRow {
  /** Its id if it was given none; empty for a recurring job. */
  key: string;
  name: string;
  id: string;
  data: string;
  metadata: string;
  dueAt: number;
  /** When to try it next. Null with an `error` is parked, and without one, cancelled. */
  runAt: number | null;
  attempts: number;
  error: string | null;
  /** The claim under which the key is running. */
  owner: string | null;
  /** 1 if the key was cancelled since that claim. */
  cancelled: number;
  /** The guarded tries that it has not come back from; null unless its owner has died. */
  deaths: number | null;
  /** When `copyLog` brought it from another database. */
  copiedAt: number | null;
}

export type ColumnType = 'text' | 'integer';

export interface RecordShape<Row> {
  /** The primary key. */
  readonly key: readonly (keyof Row & string)[];
  readonly columns: { readonly [Column in keyof Row]: ColumnType };
}

export const SHAPES: { readonly [Kind in RecordKind]: RecordShape<Records[Kind]> } = {
  events: {
    key: ['aggregateType', 'aggregateId', 'version'],
    columns: {
      position: 'integer',
      id: 'text',
      aggregateType: 'text',
      aggregateId: 'text',
      version: 'integer',
      type: 'text',
      schemaVersion: 'integer',
      data: 'text',
      metadata: 'text',
      recordedAt: 'integer',
      partition: 'integer',
    },
  },
  snapshots: {
    key: ['aggregateId', 'aggregateType'],
    columns: {
      aggregateType: 'text',
      aggregateId: 'text',
      version: 'integer',
      stateVersion: 'integer',
      state: 'text',
      checksum: 'text',
    },
  },
  removals: {
    key: ['aggregateId', 'aggregateType', 'version'],
    columns: { aggregateType: 'text', aggregateId: 'text', version: 'integer' },
  },
  redactions: {
    key: ['aggregateId', 'aggregateType'],
    columns: { aggregateId: 'text', aggregateType: 'text', revision: 'text' },
  },
  idempotencyKeys: { key: ['key'], columns: { key: 'text', result: 'text', createdAt: 'integer' } },
  subscriptions: { key: ['name'], columns: { name: 'text', types: 'text', createdAt: 'integer' } },
  partitions: {
    key: ['subscription', 'partition'],
    columns: { subscription: 'text', partition: 'integer', position: 'integer', owner: 'text' },
  },
  workers: {
    key: ['subscription', 'id'],
    columns: { subscription: 'text', id: 'text', role: 'text', expiresAt: 'integer' },
  },
  holds: {
    key: ['subscription', 'aggregateType', 'aggregateId'],
    columns: {
      subscription: 'text',
      aggregateType: 'text',
      aggregateId: 'text',
      partition: 'integer',
      version: 'integer',
      position: 'integer',
      eventId: 'text',
      eventType: 'text',
      attempts: 'integer',
      retryAt: 'integer',
      error: 'text',
    },
  },
  jobs: {
    key: ['key', 'name'],
    columns: {
      key: 'text',
      name: 'text',
      id: 'text',
      data: 'text',
      metadata: 'text',
      dueAt: 'integer',
      runAt: 'integer',
      attempts: 'integer',
      error: 'text',
      owner: 'text',
      cancelled: 'integer',
      deaths: 'integer',
      copiedAt: 'integer',
    },
  },
};

export interface Comparison<Value> {
  readonly in?: readonly Value[];
  readonly notIn?: readonly Value[];
  readonly gt?: Value;
  /** Greater than the element that the row's `partition` picks. */
  readonly gtByPartition?: readonly Value[];
  readonly lteByPartition?: readonly Value[];
  readonly startsWith?: string;
  readonly contains?: string;
  readonly lte?: Value;
}

/** All of the conditions must hold. `null` matches NULL; `undefined` is no condition. */
export type Where<Row> = {
  readonly [Column in keyof Row]?: Row[Column] | Comparison<NonNullable<Row[Column]>> | undefined;
};

/** That a table has a row which meets a condition, or has none. */
export type Fact = {
  [Kind in RecordKind]: { kind: Kind; where: Where<Records[Kind]>; exists: boolean };
}[RecordKind];

export interface Selection<Row> {
  readonly orderBy?: keyof Row & string;
  readonly descending?: boolean;
  readonly limit?: number;
  /** An `error` is cut off at this length. A `data`, `metadata` or `result` of more bytes comes empty. */
  readonly clip?: number;
}

export interface EventSize {
  readonly position: number;
  /** Of its data and metadata. */
  readonly bytes: number;
}

export interface Tally {
  readonly count: number;
  /** When the oldest was recorded; `Infinity` if there is none. */
  readonly oldest: number;
}

/** The events of one type that the holds under one name owe, and their partitions have passed. */
export interface HeldTally extends Tally {
  readonly subscription: string;
  readonly type: string;
}

/** An event whose metadata may hold what is searched for. */
export interface Mention {
  readonly position: number;
  readonly id: string;
  readonly metadata: string;
}
