import { MAX_ERROR_LENGTH } from '../delivery/parking.js';
import type { Session } from '../stores/port.js';
import type { JobRow } from '../stores/records.js';
import { fingerprint } from '../support/fingerprint.js';
import { groupBy } from '../support/group-by.js';

/** Finds the jobs that have used up their attempts. */
export const PARKED_JOBS = { owner: null, runAt: null } as const;

export interface ParkedJob {
  readonly id: string;
  /** Its `id`, if it was scheduled without one. */
  readonly key: string;
  readonly dueAt: Date;
  readonly attempts: number;
  /** The last error, with its stack. */
  readonly error: string;
}

export interface JobStatus {
  readonly name: string;
  /** Jobs whose time, or whose next attempt, has not come. */
  readonly waiting: number;
  /** Jobs whose time has come, and that no process has taken. */
  readonly due: number;
  readonly running: number;
  /** For how many milliseconds the oldest that is due or running has been due; null if there is none. */
  readonly oldestAge: number | null;
  /** When the first of the waiting is due. */
  readonly nextRunAt: Date | null;
  readonly parked: readonly ParkedJob[];
  /** The live processes that handle it. None means that its jobs wait. */
  readonly owners: readonly { readonly id: string }[];
}

/** A status that counts its parked jobs, and so stays small. */
export interface JobSummary extends Omit<JobStatus, 'parked'> {
  readonly parked: number;
}

interface Names {
  readonly names: readonly string[];
  readonly only?: string | undefined;
}

/** The name of a job's rows among the workers. A job's own name may be too long, or a subscription's. */
export function leaseNameOf(job: string): string {
  return `aftercommit:job:${fingerprint(job, 24)}`;
}

/**
 * The summaries of these names, and, unless `only` is set, of all others that have jobs.
 * @param leasesLapse False where processes cannot die, and so do not keep their leases fresh.
 */
export async function readJobSummaries(
  session: Session,
  { names, only }: Names,
  leasesLapse = true,
): Promise<JobSummary[]> {
  const now = await session.now();
  const tallies = new Map((await session.jobs.tally(now, only)).map((each) => [each.name, each]));
  const all = [...new Set([...names, ...tallies.keys()])].sort();
  const workers = await session.select('workers', {
    subscription: { in: all.map(leaseNameOf) },
    role: 'active',
    expiresAt: leasesLapse ? { gt: now } : undefined,
  });
  const owners = groupBy(workers, ({ subscription }) => subscription);
  return all.map((name) => {
    const {
      waiting = 0,
      due = 0,
      running = 0,
      parked = 0,
      dueSince,
      nextRunAt,
    } = tallies.get(name) ?? {};
    return {
      name,
      waiting,
      due,
      running,
      oldestAge: typeof dueSince === 'number' ? now - dueSince : null,
      nextRunAt: typeof nextRunAt === 'number' ? new Date(nextRunAt) : null,
      parked,
      owners: owners.get(leaseNameOf(name))?.map(({ id }) => ({ id })) ?? [],
    };
  });
}

/** The same, with every parked job. */
export async function readJobStatus(
  session: Session,
  names: Names,
  leasesLapse = true,
): Promise<JobStatus[]> {
  const summaries = await readJobSummaries(session, names, leasesLapse);
  const troubled = summaries.filter(({ parked }) => parked > 0).map(({ name }) => name);
  const where = { name: { in: troubled }, ...PARKED_JOBS };
  const rows =
    troubled.length > 0
      ? await session.select('jobs', where, { orderBy: 'dueAt', clip: MAX_ERROR_LENGTH })
      : [];
  const parked = groupBy(rows, ({ name }) => name);
  return summaries.map((each) => ({
    ...each,
    parked: parked.get(each.name)?.map(parkedJobOf) ?? [],
  }));
}

function parkedJobOf({ id, key, dueAt, attempts, error }: JobRow): ParkedJob {
  return { id, key, dueAt: new Date(dueAt), attempts, error: error ?? '' };
}
