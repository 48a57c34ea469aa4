import { createHash } from 'node:crypto';
import type { Client } from './client.js';

const MAX_TEXTS = 2048;
/** The server keeps a plan for each. Those beyond this number are planned at each use. */
const MAX_PER_CONNECTION = 256;

interface Prepared {
  readonly name: string;
  readonly text: string;
}

const onConnection = new WeakMap<Client, Set<string>>();

/** Decides which statements stay prepared on a connection: those that come again, up to a limit. */
export class StatementNames {
  /** `null` for a text that has come only once. */
  readonly #known = new Map<string, Prepared | null>();

  /** @param variant Gives the text to prepare in its place. */
  prepared(client: Client, text: string, variant?: () => string): Prepared | undefined {
    let statement = this.#known.get(text);
    if (statement === undefined) {
      if (this.#known.size >= MAX_TEXTS) this.#known.clear();
      this.#known.set(text, null);
      return undefined;
    }
    if (statement === null) this.#known.set(text, (statement = named(variant?.() ?? text)));
    let names = onConnection.get(client);
    if (!names) onConnection.set(client, (names = new Set()));
    if (names.size < MAX_PER_CONNECTION) names.add(statement.name);
    return names.has(statement.name) ? statement : undefined;
  }
}

/** By its text, so that two stores that share a pool agree. */
function named(text: string): Prepared {
  return {
    name: `aftercommit_${createHash('sha256').update(text).digest('hex').slice(0, 24)}`,
    text,
  };
}
