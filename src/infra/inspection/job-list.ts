import { MAX_ERROR_LENGTH } from '../delivery/parking.js';
import type { Session } from '../stores/port.js';
import type { JobRow, Where } from '../stores/records.js';
import { PARKED_JOBS } from './jobs.js';

export const JOB_STATES = ['parked', 'running', 'due', 'waiting'] as const;

export type JobState = (typeof JOB_STATES)[number];

export interface ListedJob extends JobRow {
  readonly state: JobState;
}

export interface JobCriteria {
  readonly name?: string | undefined;
  readonly key?: string | undefined;
  readonly state?: JobState | undefined;
  /** For the next page of parked jobs, which are in the order of their ids. */
  readonly afterId?: string | undefined;
}

/** The jobs that have not finished: parked ones first, and then by time. */
export async function listJobs(
  session: Session,
  { name, key, state: only, afterId }: JobCriteria,
  limit: number,
): Promise<ListedJob[]> {
  const now = await session.now();
  const conditions: Record<JobState, Where<JobRow>> = {
    parked: { ...PARKED_JOBS, id: { gt: afterId } },
    running: { owner: { gt: '' } },
    due: { owner: null, runAt: { lte: now } },
    waiting: { owner: null, runAt: { gt: now } },
  };
  const found: ListedJob[] = [];
  for (const state of only ? [only] : JOB_STATES) {
    if (found.length === limit) break;
    const rows = await session.select(
      'jobs',
      { name, key, ...conditions[state] },
      {
        orderBy: state === 'parked' ? 'id' : 'runAt',
        limit: limit - found.length,
        clip: MAX_ERROR_LENGTH,
      },
    );
    for (const row of rows) found.push({ ...row, state });
  }
  return found;
}
