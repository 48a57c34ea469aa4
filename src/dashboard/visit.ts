import type { Session } from '../infra/stores/port.js';
import type { Subscriptions } from '../infra/subscriptions/types.js';
import type { Services } from '../infra/unit-of-work/services.js';
import type { Mount } from './mount.js';
import type { Query } from './query.js';
import type { Html } from './views/html.js';

/** One request that `authorize` has let in, and what its page may use. */
export interface Visit {
  readonly query: Query;
  readonly href: Mount['href'];
  /** This page's own path and query, for an action to come back to. */
  readonly here: string;
  readonly canWrite: boolean;
  readonly payloads: boolean;
  readonly services: Services;
  readonly subscriptions: Subscriptions;
  readonly session: Session;
}

export type Section = 'Overview' | 'Parked' | 'Jobs' | 'Log';

export interface Page {
  readonly title: string;
  readonly section?: Section;
  readonly body: Html;
}

/** Unlike `log.end()`, it does not wait for a transaction that keeps events from their positions. */
export async function endOfLog({ services }: Visit): Promise<number> {
  return (await services.log.reach(0)).position;
}
