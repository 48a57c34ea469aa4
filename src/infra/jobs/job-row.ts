import { randomUUID } from 'node:crypto';
import { quote } from '../../domain/errors.js';
import { RECURRING } from '../stores/job-table.js';
import type { JobRow } from '../stores/records.js';

/** The columns of a job that has not been tried. */
export const UNTRIED = { attempts: 0, error: null, owner: null, deaths: null } as const;

const MAX_COUNTER = 0xfff;
let [lastTime, counter] = [0, 0];

/** A UUID of version 7. They rise, so jobs keep their order and an index grows only at its end. */
export function newJobId(): string {
  const now = Date.now();
  if (now > lastTime || ++counter > MAX_COUNTER) {
    lastTime = Math.max(now, lastTime + 1);
    counter = 0;
  }
  const time = lastTime.toString(16).padStart(12, '0');
  const count = counter.toString(16).padStart(3, '0');
  return `${time.slice(0, 8)}-${time.slice(8)}-7${count}${randomUUID().slice(18)}`;
}

/** When an id was made, by the clock of the process that made it. */
export function timeOfId(id: string): number {
  return parseInt(id.slice(0, 8) + id.slice(9, 13), 16);
}

/** A row that is due at no time yet. */
export function newJobRow(
  name: string,
  key: string | undefined,
  data: string,
  metadata: string,
): JobRow {
  const id = newJobId();
  const rest = { dueAt: 0, runAt: null, cancelled: 0, copiedAt: null };
  return { key: key ?? id, name, id, data, metadata, ...UNTRIED, ...rest };
}

/** Whether a later job can take its place, as the next turn of a recurring one does. */
export function hasKey({ key, id }: JobRow): boolean {
  return key !== id;
}

/** The key that the application gave it. */
export function givenKeyOf(row: JobRow): string | undefined {
  return hasKey(row) && row.key !== RECURRING ? row.key : undefined;
}

export function describeJob(row: JobRow): string {
  const key = givenKeyOf(row);
  return `job ${quote(row.name)} (${key === undefined ? `id ${quote(row.id)}` : `key ${quote(key)}`})`;
}
