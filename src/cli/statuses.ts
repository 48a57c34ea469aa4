import { quote } from '../domain/errors.js';
import { type JobStatus, readJobStatus } from '../infra/inspection/jobs.js';
import { maskUrlPasswords } from '../infra/inspection/text.js';
import type { SubscriptionStatus } from '../infra/inspection/types.js';
import { unlessMissing } from '../infra/stores/unless-missing.js';
import type { Database } from './database.js';
import { CommandError } from './errors.js';

/** The subscriptions named, or else all. An unknown name is an error, so no typo looks healthy. */
export async function statusesOf(
  { subscriptions }: Database,
  names: readonly string[] | undefined,
): Promise<SubscriptionStatus[]> {
  const all = await subscriptions.status();
  const unknown = names?.find((name) => !all.some((status) => status.name === name));
  if (unknown !== undefined)
    throw new CommandError(`There is no subscription called ${quote(maskUrlPasswords(unknown))}.`);
  return all.filter(({ name }) => names?.includes(name) ?? true).map(masked);
}

/** None, in a database that has no table for them. */
export async function jobStatusesOf({ session }: Database): Promise<JobStatus[]> {
  return (await unlessMissing(() => readJobStatus(session, { names: [] })))?.map(masked) ?? [];
}

function masked<Status extends { parked: readonly { error: string }[] }>(status: Status): Status {
  const parked = status.parked.map((each) => ({ ...each, error: maskUrlPasswords(each.error) }));
  return { ...status, parked };
}
