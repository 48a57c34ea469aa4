import { InvalidArgumentError, quote } from '../../domain/errors.js';
import { unlessTaken } from '../delivery/notes.js';
import { RECURRING } from '../stores/job-table.js';
import type { Session } from '../stores/port.js';
import type { JobRow } from '../stores/records.js';
import { checkInteger, checkOptionNames } from '../support/options.js';
import { cronAfter } from './cron.js';
import { checkDelay } from './due-time.js';
import { newJobId, newJobRow, UNTRIED } from './job-row.js';
import type { Recurrence } from './types.js';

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
  const recurrence = JSON.parse(data) as { every: number } | { cron: string; timeZone: string };
  const after = Math.max(now, dueAt);
  const at =
    'every' in recurrence
      ? after + recurrence.every - ((after - dueAt) % recurrence.every)
      : cronAfter(recurrence.cron, recurrence.timeZone, after);
  const id = newJobId();
  return { id, metadata: `{"correlationId":"${id}"}`, dueAt: at, runAt: at, ...UNTRIED };
}

/** Makes the stored schedule this one. A turn that is due stays due. */
export async function declare(session: Session, name: string, data: string): Promise<void> {
  const key = { key: RECURRING, name };
  for (;;) {
    const [row] = await session.select('jobs', key);
    if (row?.data === data && row.runAt !== null) return;
    const now = await session.now();
    const next = nextOccurrence({ data, dueAt: now }, now);
    if (row) {
      const { id, owner, runAt } = row;
      const owed = owner === null && runAt !== null && runAt <= now;
      await session.update(
        'jobs',
        { ...key, id, owner },
        owed ? { data } : { ...next, owner, data },
      );
    } else {
      const first = { ...newJobRow(name, RECURRING, data, ''), ...next };
      await unlessTaken(() => session.insert('jobs', [first]));
    }
  }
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
