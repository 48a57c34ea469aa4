import type { BeginOptions } from '../port.js';
import type { Client, Deferred } from './client.js';

/** A shared commit serves several units, so it gives up rather than wait for a row. */
const SHARED_LOCK_TIMEOUT_MS = 5;

/** The statements that begin a transaction. */
export class Opening {
  readonly #alone: readonly Deferred[];
  readonly #shared: readonly Deferred[];

  constructor(private readonly lockTimeout: number) {
    // Named in pairs, so that a connection that has lost the second finds out at the first.
    const pair = (name: string, options: BeginOptions): Deferred[] =>
      this.texts(options).map((text, at) => ({ text, name: `aftercommit_1_begin_${name}_${at}` }));
    this.#alone = pair(String(lockTimeout), {});
    this.#shared = pair('shared', { shared: true });
  }

  texts(options: BeginOptions): string[] {
    const limit = options.shared ? SHARED_LOCK_TIMEOUT_MS : this.lockTimeout;
    const texts = [`begin${modesOf(options)}`, `set local lock_timeout = ${limit}`];
    // It takes no parameter. `db.transaction` lets only hexadecimal digits and dashes through.
    if (options.snapshot) texts.push(`set transaction snapshot '${options.snapshot}'`);
    return texts;
  }

  /** Lets them go with the client's next query. False if they cannot. */
  defer(client: Client, options: BeginOptions): boolean {
    // A unit that states its modes begins at once, and hears at once if the server refuses them.
    if (!options.shared && modesOf(options) !== '') return false;
    const pair = options.shared ? this.#shared : this.#alone;
    // A pooler that the store was not told of may not keep prepared statements.
    return client.defer(...(client.identity ? pair : pair.map(({ text }) => ({ text }))));
  }
}

function modesOf({ isolation, readOnly, shared, deferrable }: BeginOptions): string {
  const level = shared ? 'read committed' : isolation;
  const modes = `${level ? ` isolation level ${level}` : ''}${readOnly ? ' read only' : ''}`;
  return deferrable === undefined ? modes : `${modes}${deferrable ? '' : ' not'} deferrable`;
}
