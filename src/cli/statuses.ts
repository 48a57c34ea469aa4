import { quote } from '../domain/errors.js';
import type { SubscriptionStatus } from '../infra/inspection/types.js';
import type { Database } from './database.js';
import { CommandError } from './errors.js';
import { maskUrlPasswords } from './secrets.js';

/** The subscriptions named, or else all. An unknown name is an error, so no typo looks healthy. */
export async function statusesOf(
  { subscriptions }: Database,
  names: readonly string[] | undefined,
): Promise<SubscriptionStatus[]> {
  const all = await subscriptions.status();
  const unknown = names?.find((name) => !all.some((status) => status.name === name));
  if (unknown !== undefined)
    throw new CommandError(`There is no subscription called ${quote(maskUrlPasswords(unknown))}.`);
  return all
    .filter(({ name }) => names?.includes(name) ?? true)
    .map((status) => ({
      ...status,
      parked: status.parked.map((event) => ({ ...event, error: maskUrlPasswords(event.error) })),
    }));
}
