import type { Notes } from '../delivery/notes.js';
import { PARTITIONS } from '../events/envelope.js';
import {
  type HoldRow,
  type PartitionRow,
  PROJECTION_BAR,
  type WorkerRow,
} from '../stores/records.js';
import { Filter } from './filter.js';

/** What a projection stores beyond a subscription. Having it is what makes a name a projection's. */
export interface ProjectionNote {
  readonly version: number;
  /** Where the log ended when it last started from the beginning. */
  readonly total: number;
  /** The one that this version began with. Release 1 overwrites that of the subscription's row. */
  readonly base: Filter;
}

const KIND = 'projection';

/** It lies among the filters, so that whoever reads those knows the kind at no cost. */
export function projectionKey(notes: Notes) {
  return { subscription: notes.filters, aggregateType: KIND, aggregateId: '' };
}

export function writeProjectionNote(notes: Notes, note: ProjectionNote): HoldRow {
  return {
    ...projectionKey(notes),
    partition: 0,
    version: note.version,
    position: note.total,
    eventId: '',
    eventType: '',
    attempts: 0,
    retryAt: 1,
    error: JSON.stringify(note.base.types ?? null),
  };
}

export function isProjectionNote({ aggregateType }: HoldRow): boolean {
  return aggregateType === KIND;
}

export function readProjectionNote({ version, position, error }: HoldRow): ProjectionNote {
  const base = new Filter(JSON.parse(error as string) as string[] | null);
  return { version, total: position, base };
}

/** A condition on `partition` that leaves out the bar's. */
export const REAL_PARTITIONS = { lte: PARTITIONS - 1 };

/**
 * Keeps release 1, which knows no projections, away from one for good. It handles nothing while a
 * worker is `replaying`, deletes nothing while one is live, and replays nothing while one has a partition.
 */
export function barOf(subscription: string): { worker: WorkerRow; partition: PartitionRow } {
  const never = Number.MAX_SAFE_INTEGER;
  return {
    worker: { subscription, id: PROJECTION_BAR, role: 'replaying', expiresAt: never },
    partition: { subscription, partition: PARTITIONS, position: never, owner: PROJECTION_BAR },
  };
}
