import type { JobSummary } from './jobs.js';
import type { Summary } from './summary.js';
import { count, duration } from './text.js';

/** Without them, only what is parked is unhealthy. */
export interface Limits {
  readonly maxBacklog?: number;
  readonly maxAge?: number;
}

export function problemsOf(
  { name, backlog, oldestAge, parked }: Pick<Summary, 'name' | 'backlog' | 'oldestAge' | 'parked'>,
  { maxBacklog = Infinity, maxAge = Infinity }: Limits = {},
): string[] {
  const problems: string[] = [];
  if (parked > 0) problems.push(`${name} has ${count(parked, 'parked event')}.`);
  if (backlog > maxBacklog)
    problems.push(`${name} is ${count(backlog, 'event')} behind; the limit is ${maxBacklog}.`);
  if (oldestAge !== null && oldestAge > maxAge) {
    problems.push(
      `${name} has left an event for ${duration(oldestAge)}; the limit is ${duration(maxAge)}.`,
    );
  }
  return problems;
}

export function jobProblemsOf(
  { name, due, oldestAge, parked }: JobSummary,
  { maxBacklog = Infinity, maxAge = Infinity }: Limits = {},
): string[] {
  const problems: string[] = [];
  if (parked > 0) problems.push(`${name} has ${count(parked, 'parked job')}.`);
  if (due > maxBacklog)
    problems.push(`${name} has ${count(due, 'job')} due; the limit is ${maxBacklog}.`);
  if (oldestAge !== null && oldestAge > maxAge)
    problems.push(
      `${name} has left a job for ${duration(oldestAge)}; the limit is ${duration(maxAge)}.`,
    );
  return problems;
}
