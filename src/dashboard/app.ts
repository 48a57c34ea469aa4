import { type Context, Hono } from 'hono';
import {
  ClosedError,
  DatabaseError,
  isOutage,
  SchemaVersionError,
} from '../infra/support/errors.js';
import { Semaphore } from '../infra/support/semaphore.js';
import { servicesOf } from '../infra/unit-of-work/services.js';
import { ACTIONS, noticeOf, perform } from './actions.js';
import { ICON } from './assets/icon.js';
import { STYLES } from './assets/styles.js';
import { TAIL_SCRIPT } from './assets/tail-script.js';
import type { Mount } from './mount.js';
import { aggregatePage } from './pages/aggregate.js';
import { eventPage } from './pages/event.js';
import { jobsPage } from './pages/jobs.js';
import { logPage, tail } from './pages/log.js';
import { overviewPage } from './pages/overview.js';
import { parkedPage } from './pages/parked.js';
import { Query } from './query.js';
import { Refusal } from './refusal.js';
import { markup, respond } from './responses.js';
import { isSameOrigin } from './same-origin.js';
import { layout, refusalPage } from './views/layout.js';
import type { Visit } from './visit.js';

const PAGES = {
  '/': overviewPage,
  '/parked': parkedPage,
  '/jobs': jobsPage,
  '/log': logPage,
  '/aggregate': aggregatePage,
  '/event': eventPage,
};
const ASSETS = [
  ['/styles.css', 'text/css', STYLES],
  ['/tail.js', 'text/javascript', TAIL_SCRIPT],
  ['/icon.svg', 'image/svg+xml', ICON],
] as const;

/** Pages use the connections for housekeeping, which work when units hold all others. Leases need one. */
const AT_ONCE = 2;

interface Env {
  Bindings: { path: string; access: 'read' | 'write' };
}

/** The routes, for requests that have been let in. */
export function createApp(
  uow: Pick<Visit, 'subscriptions'>,
  mount: Mount,
  payloads: boolean,
): Hono<Env> {
  const services = servicesOf(uow);
  const { database, reporter } = services.manager;
  const turns = new Semaphore(
    AT_ONCE,
    database.backend.lockTimeout,
    'other pages of the dashboard',
  );

  function visitOf({ req, env }: Context<Env>): Visit {
    const { searchParams } = new URL(req.url);
    return {
      query: new Query(searchParams),
      href: (path, params) => mount.href(path, params),
      here: `${env.path}?${searchParams.toString()}`,
      canWrite: env.access === 'write',
      payloads,
      services,
      subscriptions: uow.subscriptions,
      session: database.backend.control,
    };
  }

  async function withDatabase<T>(visit: Visit, work: (visit: Visit) => Promise<T>): Promise<T> {
    await turns.acquire();
    try {
      await database.ready();
      return await work(visit);
    } finally {
      turns.release();
    }
  }

  function refuse(error: unknown, context: Context<Env>): Response {
    if (!(error instanceof Refusal)) reporter.error(error, { source: 'dashboard' });
    const refusal = refusalFor(error);
    const visit = visitOf(context);
    return markup(refusal.status, layout(visit, refusalPage(visit, refusal)));
  }

  const app = new Hono<Env>({ getPath: (_request, options) => options?.env?.path ?? '/' });
  for (const [path, type, body] of ASSETS) app.get(path, () => respond(200, type, body));
  for (const [path, page] of Object.entries(PAGES)) {
    app.get(path, async (context) => {
      const visit = visitOf(context);
      const notice = noticeOf(visit.query);
      return markup(200, layout(visit, await withDatabase(visit, page), notice));
    });
  }
  app.get('/tail', async (context) => markup(200, await withDatabase(visitOf(context), tail)));
  for (const [path, action] of Object.entries(ACTIONS)) {
    app.post(path, async (context) => {
      const visit = visitOf(context);
      if (!visit.canWrite) throw new Refusal(403, 'You may look, but this needs write access.');
      if (!isSameOrigin(context.req.raw))
        throw new Refusal(403, "Changes are taken only from the dashboard's own pages.");
      return context.redirect(await withDatabase(visit, () => perform(visit, action)), 303);
    });
    app.all(path, (context) => {
      const response = refuse(new Refusal(405, 'A change needs its button, not a link.'), context);
      response.headers.set('allow', 'POST');
      return response;
    });
  }
  app.notFound((context) => refuse(new Refusal(404, 'The dashboard has no such page.'), context));
  return app.onError(refuse);
}

/** What a driver says can name hosts, users and passwords, so it goes to `onError` alone. */
function refusalFor(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  const details = "The application's error log has the details.";
  if (error instanceof ClosedError) return new Refusal(503, 'The application is shutting down.');
  if (error instanceof SchemaVersionError) {
    const advice = 'Run `aftercommit migrate`, or upgrade aftercommit if they are newer.';
    return new Refusal(503, `Its tables are missing, or of another version. ${advice}`);
  }
  if (error instanceof DatabaseError || isOutage(error))
    return new Refusal(503, `It did not answer, or it refused. Try again in a moment. ${details}`);
  return new Refusal(500, details);
}
