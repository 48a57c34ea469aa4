// An action's parameters are all in its URL, so it does not matter who has read the request's body.
import { InvalidArgumentError } from '../domain/errors.js';
import { count } from '../infra/inspection/text.js';
import { cancellation, putJobs, unpark } from '../infra/jobs/writes.js';
import { RECURRING } from '../infra/stores/job-table.js';
import { unlessMissing } from '../infra/stores/unless-missing.js';
import { invalid, missing, type Query } from './query.js';
import { Refusal } from './refusal.js';
import type { Visit } from './visit.js';

/** By name and not by text, so that no link can put words on a page. */
const NOTICES = {
  'events-retried': (amount: number) =>
    `${count(amount, 'event')} will be tried again. What keeps failing is parked again.`,
  'event-skipped': () => 'The event is skipped. Those behind it can go on.',
  'jobs-retried': (amount: number) =>
    `${count(amount, 'job')} will be tried again. What keeps failing is parked again.`,
  'job-cancelled': () => 'The job is cancelled.',
};
const BACK = /^(\/(?:parked|jobs|event|aggregate))(?:\?(.*))?$/s;
const MAX_BACK_LENGTH = 12_000;

interface Action {
  readonly done: keyof typeof NOTICES;
  /** What to say if it finds nothing to change. */
  readonly gone: string;
  /** Gives the number of events or jobs that it changed. */
  run(visit: Visit): Promise<number>;
}

const EVENT_GONE = 'This event is not parked. It may have been retried or skipped in the meantime.';

export const ACTIONS = {
  '/retry-event': {
    done: 'events-retried',
    gone: EVENT_GONE,
    run: ({ query, subscriptions }) => subscriptions.retryParked(nameIn(query), idIn(query)),
  },
  '/retry-events': {
    done: 'events-retried',
    gone: 'This subscription has no parked events. They may have been retried in the meantime.',
    run: ({ query, subscriptions }) => subscriptions.retryParked(nameIn(query)),
  },
  '/skip-event': {
    done: 'event-skipped',
    gone: EVENT_GONE,
    async run({ query, subscriptions }) {
      await subscriptions.skipParked(nameIn(query), idIn(query));
      return 1;
    },
  },
  '/retry-job': {
    done: 'jobs-retried',
    gone: 'This job is not parked. It may have been retried, replaced or cancelled in the meantime.',
    async run({ query, session }) {
      const job = jobIn(query);
      return (await session.count('jobs', job)) && unpark(session, job.name, job.key);
    },
  },
  '/retry-jobs': {
    done: 'jobs-retried',
    gone: 'No job of this name is parked. They may have been retried in the meantime.',
    run: ({ query, session }) => unpark(session, nameIn(query)),
  },
  '/cancel-job': {
    done: 'job-cancelled',
    gone: 'This job is gone. It may have finished, or been replaced or cancelled in the meantime.',
    run({ query, services }) {
      const job = jobIn(query);
      return services.manager.database.atomically(async (session) => {
        // As a write, which keeps a `schedule` from replacing the job before it is cancelled.
        const found = await session.update('jobs', job, { id: job.id });
        if (found > 0) await putJobs(session, [cancellation(job.name, job.key)]);
        return found;
      });
    },
  },
} satisfies Record<string, Action>;

/** Gives the address of the page to show next. */
export async function perform(visit: Visit, action: Action): Promise<string> {
  const [, path, search] = BACK.exec(visit.query.text('back', MAX_BACK_LENGTH) ?? '/parked') ?? [];
  if (path === undefined) throw invalid('back', 'must be a page of the dashboard');
  const params = { ...Object.fromEntries(new URLSearchParams(search)), done: '', count: '' };
  visit.services.manager.assertCanWriteApart();
  const changed = await unlessMissing(() => action.run(visit)).catch((error: unknown) => {
    // The subscription, or its parked event, is not there.
    if (error instanceof InvalidArgumentError) return 0;
    throw error;
  });
  if (!changed) throw new Refusal(409, action.gone, visit.href(path, params));
  return visit.href(path, { ...params, done: action.done, count: changed });
}

/** What the action that led to this page has done. */
export function noticeOf(query: Query): string | undefined {
  const done = query.oneOf('done', Object.keys(NOTICES) as Action['done'][]);
  return done && NOTICES[done](query.number('count') ?? 1);
}

function nameIn(query: Query): string {
  return query.text('name') ?? missing('name');
}

function idIn(query: Query): string {
  return query.id('id') ?? missing('id');
}

/** With its id, since the key may have been given to another job since the page was shown. */
function jobIn(query: Query) {
  return { name: nameIn(query), key: query.text('key') ?? RECURRING, id: idIn(query) };
}
