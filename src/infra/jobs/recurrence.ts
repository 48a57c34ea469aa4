import { InvalidArgumentError, quote } from '../../domain/errors.js';
import type { JobRow } from '../stores/records.js';
import { fingerprint } from '../support/fingerprint.js';
import { checkInteger, checkOptionNames } from '../support/options.js';
import { cronAfter } from './cron.js';
import { checkDelay } from './due-time.js';
import { newJobId, timeOfId, UNTRIED } from './job-row.js';
import type { Recurrence } from './types.js';

type Stored = { every: number } | { cron: string; timeZone: string };

/** Release 1.1 gives all its workers this label, and so does not say which schedule they have. */
export const PLAIN_LABEL = 'job';

/** Ends a worker's id, so that the other processes can tell which schedules are live. */
export function labelFor(recurrence: string | undefined): string {
  return recurrence === undefined ? PLAIN_LABEL : `${PLAIN_LABEL}_${fingerprint(recurrence)}`;
}

/** Checks a schedule, and gives the text that is stored for it. */
export function fixRecurrence(recurrence: Recurrence | undefined): string {
  checkOptionNames('the schedule of recurring()', recurrence ?? null, [
    'cron',
    'timeZone',
    'every',
  ]);
  const { cron, timeZone, every } = recurrence as Record<string, unknown>;
  if ((cron === undefined) === (every === undefined))
    throw new InvalidArgumentError('recurring() needs either `cron` or `every`.');
  if (every !== undefined) {
    if (timeZone !== undefined) throw new InvalidArgumentError('`timeZone` goes with `cron`.');
    checkInteger('every', every, 1);
    checkDelay('every', every);
    return JSON.stringify({ every });
  }
  const zone = timeZone === undefined ? 'UTC' : timeZone;
  if (!isZone(zone)) {
    throw new InvalidArgumentError(
      `\`timeZone\` must be a name such as 'Europe/Berlin', but is ${show(zone)}.`,
    );
  }
  try {
    // croner would take a text with a colon for a date.
    if (typeof cron !== 'string' || cron.includes(':')) throw new Error('it has no fields');
    cronAfter(cron, zone, Date.now());
  } catch (cause) {
    throw new InvalidArgumentError(
      `\`cron\` must be a schedule such as '0 8 * * *', but is ${show(cron)}: ` +
        `${(cause as Error).message.replace(/^Cron\w*: |\.$/g, '')}.`,
      { cause },
    );
  }
  return JSON.stringify({ cron, timeZone: zone });
}

/** The columns of the first turn after `now`. An interval keeps the rhythm of `dueAt`. */
export function nextOccurrence({ data, dueAt }: Pick<JobRow, 'data' | 'dueAt'>, now: number) {
  const recurrence = JSON.parse(data) as Stored;
  const after = Math.max(now, dueAt);
  const at =
    'every' in recurrence
      ? after + recurrence.every - ((after - dueAt) % recurrence.every)
      : cronAfter(recurrence.cron, recurrence.timeZone, after);
  const id = newJobId();
  return { id, metadata: `{"correlationId":"${id}"}`, dueAt: at, runAt: at, ...UNTRIED };
}

/**
 * The columns that give a turn which is not running another schedule. A turn that is owed stays owed.
 * An interval counts from the last turn, so a schedule that keeps changing cannot put it off for ever.
 */
export function rescheduled(row: JobRow, data: string, now: number): Partial<JobRow> {
  const next = nextOccurrence({ data, dueAt: now }, now);
  if (row.runAt === null) return { ...next, data };
  if (row.dueAt <= now) return { data, runAt: Math.min(row.runAt, next.runAt) };
  const [old, wanted] = [JSON.parse(row.data) as Stored, JSON.parse(data) as Stored];
  const since = 'every' in old ? row.dueAt - old.every : timeOfId(row.id);
  const at = 'every' in wanted ? Math.max(now, Math.min(since, now) + wanted.every) : next.runAt;
  return { data, dueAt: at, runAt: at };
}

function isZone(timeZone: unknown): timeZone is string {
  try {
    return typeof timeZone === 'string' && !!new Intl.DateTimeFormat('en', { timeZone });
  } catch {
    return false;
  }
}

function show(value: unknown): string {
  return typeof value === 'string' ? quote(value) : typeof value;
}
