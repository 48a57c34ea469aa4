import type { Awaitable } from '../../support/async.js';
import { ClosedError, isOutage } from '../../support/errors.js';
import type { StreamRow } from '../port.js';
import type { Dialect, Link } from './dialect.js';
import { SqlSession } from './session.js';

const MAX_STREAMS_PER_READ = 64;

interface Request {
  readonly id: string;
  readonly limit: number;
  readonly resolve: (rows: Awaitable<StreamRow[]>) => void;
  readonly reject: (error: unknown) => void;
}

/**
 * An autocommit session, in which the loads that start together share one query. Each
 * query is sent after all that it serves were asked for, so none gets older data than it would alone.
 */
export class SharedReadsSession<Client> extends SqlSession<Client> {
  #waiting: Map<string, Request[]> | undefined;

  /** @param expectsCompany Whether a load should wait for others. It is always right not to. */
  constructor(
    dialect: Dialect<Client>,
    link: Link<Client>,
    private readonly expectsCompany = (): boolean => true,
  ) {
    super(dialect, link);
  }

  override readStream(
    type: string,
    id: string,
    afterVersion: number,
    limit: number,
  ): Awaitable<StreamRow[]> {
    if (afterVersion > 0 || !this.expectsCompany())
      return super.readStream(type, id, afterVersion, limit);
    return new Promise((resolve, reject) => {
      // From a promise's callback, the next tick comes after all that are ready have run.
      if (!this.#waiting) process.nextTick(this.#send, (this.#waiting = new Map()));
      const requests = this.#waiting.get(type);
      const request = { id, limit, resolve, reject };
      if (requests) requests.push(request);
      else this.#waiting.set(type, [request]);
    });
  }

  readonly #send = (waiting: Map<string, Request[]>): void => {
    this.#waiting = undefined;
    for (const [type, requests] of waiting) {
      for (let start = 0; start < requests.length; start += MAX_STREAMS_PER_READ) {
        const group = requests.slice(start, start + MAX_STREAMS_PER_READ);
        if (group.length === 1) this.#readAlone(type, group[0] as Request);
        else void this.#readTogether(type, group);
      }
    }
  };

  #readAlone(type: string, { id, limit, resolve, reject }: Request): void {
    try {
      resolve(super.readStream(type, id, 0, limit));
    } catch (error) {
      reject(error);
    }
  }

  async #readTogether(type: string, group: readonly Request[]): Promise<void> {
    const ids = [...new Set(group.map(({ id }) => id))];
    // For all streams together, so that the answer is never larger than a single load's.
    const limit = Math.min(...group.map((request) => request.limit));
    let rows: [id: string, row: StreamRow][];
    try {
      rows = await this.link.use(false, (client) =>
        this.dialect.readStreams(client, type, ids, limit),
      );
    } catch (error) {
      // Anything else may be one stream's fault, such as an id that the database cannot encode.
      const common = isOutage(error) || error instanceof ClosedError;
      for (const request of group) {
        if (common) request.reject(error);
        else this.#readAlone(type, request);
      }
      return;
    }
    const streams = new Map<string, StreamRow[]>();
    for (const [id, row] of rows) {
      const stream = streams.get(id);
      if (stream) stream.push(row);
      else streams.set(id, [row]);
    }
    // The limit may have cut the last stream short, and left later ones out.
    const cut = rows.length === limit;
    if (cut) streams.delete(rows.at(-1)?.[0] as string);
    for (const request of group) {
      const stream = streams.get(request.id);
      if (stream || !cut) request.resolve(stream ?? []);
      else this.#readAlone(type, request);
    }
  }
}
