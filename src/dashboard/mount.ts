import { InvalidArgumentError } from '../domain/errors.js';

/** An empty or missing value is left out. */
export type Params = Readonly<Record<string, string | number | undefined>>;

/** What @hono/node-server hands to a handler beside the request. */
interface NodeBindings {
  readonly incoming?: { readonly originalUrl?: string; readonly url?: string };
}

const ANY_ORIGIN = 'http://dashboard.invalid';

/** Where the dashboard is: turns requests into its own paths, and those into links. */
export class Mount {
  /** Encoded as in a URL, and without a slash at its end. */
  readonly #prefix: string;

  constructor(basePath: unknown) {
    if (typeof basePath !== 'string' || !/^(\/[^/\\?#\p{Control}]+)*\/?$/u.test(basePath)) {
      throw new InvalidArgumentError(
        '`basePath` must be a path such as "/ops": with a slash first, and no host or query.',
      );
    }
    this.#prefix = new URL(basePath, ANY_ORIGIN).pathname.replace(/\/$/, '');
  }

  /** Nothing if the request is for somewhere else. */
  pathOf(request: Request, bindings: unknown): string | undefined {
    // Express's `use` and Hono's `mount` take the prefix off, but Node's own request still has it.
    const { originalUrl, url } = (bindings as NodeBindings | undefined)?.incoming ?? {};
    const original = (originalUrl ?? url)?.replace(/\?.*/s, '');
    return this.#within(original) ?? this.#within(new URL(request.url).pathname);
  }

  /**
   * Ids go in the query: in a path, `..` and `%2F` would not survive browsers and proxies. No link
   * ends in a slash, which Next.js would redirect.
   */
  href(path: string, params: Params = {}): string {
    const query = new URLSearchParams();
    for (const [name, value = ''] of Object.entries(params))
      if (value !== '') query.set(name, String(value));
    const whole = path === '/' ? this.#prefix || '/' : this.#prefix + path;
    return query.size > 0 ? `${whole}?${query.toString()}` : whole;
  }

  #within(path: string | undefined): string | undefined {
    if (path === undefined || !`${path}/`.startsWith(`${this.#prefix}/`)) return undefined;
    return path.slice(this.#prefix.length).replace(/\/$/, '') || '/';
  }
}
