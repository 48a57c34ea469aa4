import { Queue } from './queue.js';

/** Stands for one piece of background work, such as a subscription. The application's callers have none. */
export type Party = object;

/**
 * A queue in which no crowd can keep the others waiting. The application's callers get every other
 * turn, and the parties share the rest equally. Each is served in its own order, and no turn is wasted.
 */
export class FairQueue<T> {
  length = 0;
  readonly #callers = new Queue<T>();
  /** Those that have something waiting, in the order of their turns. */
  #parties: Map<Party, Queue<T>> | undefined;
  #partyIsNext = true;

  push(item: T, party?: Party): void {
    this.length++;
    if (!party) {
      this.#callers.push(item);
      return;
    }
    const queue = (this.#parties ??= new Map<Party, Queue<T>>()).get(party) ?? new Queue<T>();
    this.#parties.set(party, queue);
    queue.push(item);
  }

  shift(): T | undefined {
    if (this.length === 0) return undefined;
    this.length--;
    const parties = this.#parties;
    if (!parties?.size || (!this.#partyIsNext && this.#callers.length > 0)) {
      this.#partyIsNext = true;
      return this.#callers.shift();
    }
    this.#partyIsNext = false;
    const [party, queue] = parties.entries().next().value as [Party, Queue<T>];
    parties.delete(party);
    if (queue.length > 1) parties.set(party, queue);
    return queue.shift();
  }

  /** The first of the callers and of each party. */
  get firsts(): T[] {
    const queues = [this.#callers, ...(this.#parties?.values() ?? [])];
    return queues.flatMap(({ first }) => first ?? []);
  }

  /** Takes out, from the front of the callers and of each party, those that pass the test. */
  takeWhile(test: (item: T) => boolean): T[] {
    const taken: T[] = [];
    const takeFrom = (queue: Queue<T>): void => {
      while (queue.length > 0 && test(queue.first as T)) taken.push(queue.shift() as T);
    };
    takeFrom(this.#callers);
    for (const [party, queue] of this.#parties ?? []) {
      takeFrom(queue);
      if (queue.length === 0) this.#parties?.delete(party);
    }
    this.length -= taken.length;
    return taken;
  }
}
