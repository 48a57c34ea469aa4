import type pg from 'pg';
import type { Deferred } from '../client.js';
import { textOf } from '../parameters.js';
import { epochOf } from '../stale-statements.js';

/** The statements that wait on one connection to go out with its next query, and so save their round trips. */
export class DeferredStatements {
  waiting: Deferred[] = [];
  /** The epoch in which each named one was last prepared. */
  readonly #epochs = new Map<string, number>();

  constructor(private readonly connection: pg.Connection) {}

  /**
   * Sends them ahead of the query that `submit` sends, in one packet and with no Sync between them.
   * So if one fails, the server skips all after it, and nothing can commit without it.
   */
  sendAhead(submit: (sent: readonly Deferred[]) => void): void {
    const { connection, waiting } = this;
    this.waiting = [];
    connection.stream.cork();
    try {
      for (const { text, name = '', values = [] } of waiting) {
        const epoch = epochOf(text);
        if (this.#epochs.get(name) !== epoch) {
          if (name) connection.close({ type: 'S', name }, true);
          connection.parse({ name, text, types: [] }, true);
          if (name) this.#epochs.set(name, epoch);
        }
        connection.bind({ statement: name, values: values.map((value) => textOf(value)) }, true);
        connection.execute({}, true);
      }
      submit(waiting);
    } finally {
      connection.stream.uncork();
    }
  }

  /** After a failure, which may have come before the server saw these. */
  forget(sent: readonly Deferred[]): void {
    for (const { name = '' } of sent) this.#epochs.delete(name);
  }
}
