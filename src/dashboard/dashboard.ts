import { InvalidArgumentError } from '../domain/errors.js';
import type { Subscriptions } from '../infra/subscriptions/types.js';
import { checkFunction, checkOptionNames } from '../infra/support/options.js';
import { createApp } from './app.js';
import { Mount } from './mount.js';
import { HEADERS, plainText } from './responses.js';

/** `write` may also retry, skip and cancel. */
export type DashboardAccess = 'read' | 'write' | false;

export interface DashboardOptions {
  /** The path at which browsers find it, such as `/ops`. Default `/`. */
  readonly basePath?: string | undefined;
  /** Asked for every request. A throw, or any other value than `read` or `write`, means no. */
  readonly authorize: (request: Request) => DashboardAccess | PromiseLike<DashboardAccess>;
  /** Whether it shows the data and metadata of events and jobs. Default false. */
  readonly payloads?: boolean | undefined;
}

/** Makes the handler of the dashboard's pages. Nothing connects until one is asked for. */
export function dashboard(
  uow: { readonly subscriptions: Subscriptions },
  options: DashboardOptions,
): (request: Request) => Promise<Response> {
  checkOptions(options);
  const { basePath = '/', authorize, payloads = false } = options;
  const mount = new Mount(basePath);
  const app = createApp(uow, mount, payloads);

  async function answer(request: Request, bindings: unknown): Promise<Response> {
    const access = await accessOf(request, authorize);
    if (!access) return plainText(403, 'You may not see this dashboard.');
    const path = mount.pathOf(request, bindings);
    if (path !== undefined) return app.fetch(request, { path, access });
    return plainText(
      404,
      `This dashboard's basePath is ${basePath}, and this request's URL does not start with it. ` +
        'If a router or a proxy takes the prefix off, have it pass the whole URL.',
    );
  }

  return async (request, bindings?: unknown) => {
    const response = await answer(request, bindings);
    for (const [name, value] of Object.entries(HEADERS)) response.headers.set(name, value);
    return response;
  };
}

async function accessOf(
  request: Request,
  authorize: (request: Request) => unknown,
): Promise<DashboardAccess> {
  try {
    const access = await authorize(request);
    return access === 'read' || access === 'write' ? access : false;
  } catch {
    return false;
  }
}

function checkOptions(options: Partial<DashboardOptions> | undefined): void {
  checkOptionNames('dashboard()', options, ['basePath', 'authorize', 'payloads']);
  checkFunction(
    "`authorize`, which gives 'read', 'write' or false for a request,",
    options?.authorize,
  );
  if (!['boolean', 'undefined'].includes(typeof options?.payloads))
    throw new InvalidArgumentError('`payloads` must be true or false.');
}
