import type { Awaitable } from '../../support/async.js';
import type { StreamRow } from '../port.js';
import { SharedLoads } from '../shared-loads.js';
import type { Dialect, Link } from './dialect.js';
import { SqlSession } from './session.js';

interface Request {
  readonly id: string;
  readonly limit: number;
}

/** An autocommit session, in which the loads that start together share one query. */
export class SharedReadsSession<Client> extends SqlSession<Client> {
  readonly #streams = new SharedLoads((type: string, requests: readonly Request[]) =>
    requests.length === 1
      ? [this.#readAlone(type, requests[0] as Request)]
      : this.#readTogether(type, requests),
  );

  constructor(
    dialect: Dialect<Client>,
    link: Link<Client>,
    private readonly expectsCompany = (): boolean => true,
  ) {
    super(dialect, link);
  }

  get sharesLoads(): boolean {
    return this.expectsCompany();
  }

  override readStream(
    type: string,
    id: string,
    afterVersion: number,
    limit: number,
  ): Awaitable<StreamRow[]> {
    if (afterVersion > 0 || !this.sharesLoads)
      return super.readStream(type, id, afterVersion, limit);
    return this.#streams.load(type, { id, limit });
  }

  async #readAlone(type: string, { id, limit }: Request): Promise<StreamRow[]> {
    return super.readStream(type, id, 0, limit);
  }

  async #readTogether(
    type: string,
    requests: readonly Request[],
  ): Promise<Awaitable<StreamRow[]>[]> {
    const ids = [...new Set(requests.map(({ id }) => id))];
    // For all streams together, so that the answer is never larger than a single load's.
    const limit = Math.min(...requests.map((request) => request.limit));
    const rows = await this.link.use(false, (client) =>
      this.dialect.readStreams(client, type, ids, limit),
    );
    const streams = new Map<string, StreamRow[]>();
    for (const [id, row] of rows) {
      const stream = streams.get(id);
      if (stream) stream.push(row);
      else streams.set(id, [row]);
    }
    // The limit may have cut the last stream short, and left later ones out.
    const cut = rows.length === limit;
    if (cut) streams.delete(rows.at(-1)?.[0] as string);
    return requests.map(
      (request) => streams.get(request.id) ?? (cut ? this.#readAlone(type, request) : []),
    );
  }
}
