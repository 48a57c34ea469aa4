import { appendAndCommit } from '../ending.js';
import type { Awaitable } from '../../support/async.js';
import { ReadOnlyError } from '../../support/errors.js';
import type { Health, StoreTransaction } from '../port.js';
import type { EventRow } from '../records.js';
import type { MemoryData, View } from './data.js';
import { MemorySession } from './session.js';

/** A snapshot for a reader, or the writer's undo log. A writer's caller holds the write lock. */
export class MemoryTransaction implements StoreTransaction {
  readonly session: MemorySession;
  readonly view: View;
  health: Health = 'ok';
  readonly #savepoints = new Map<string, number>();

  constructor(
    private readonly data: MemoryData,
    readOnly: boolean,
    private readonly onEnd: () => void,
  ) {
    const { committed } = data;
    this.view = readOnly ? { ...committed } : { commit: committed.commit + 1, undo: [] };
    if (readOnly) data.openSnapshots.add(this.view);
    this.session = new MemorySession(
      data,
      () => this.view,
      (change) => {
        if (readOnly || this.health !== 'ok')
          throw new ReadOnlyError('This transaction cannot write.');
        return change(this.view);
      },
    );
  }

  savepoint(name: string): void {
    this.#savepoints.set(name, this.view.undo?.length ?? 0);
  }

  release(name: string): void {
    this.#savepoints.delete(name);
  }

  rollbackTo(name: string): void {
    this.#undoFrom(this.#savepoints.get(name) ?? 0);
    this.release(name);
  }

  commit(): void {
    if (this.health !== 'ok') throw new ReadOnlyError('This transaction has ended.');
    const { data, view } = this;
    if (view.undo) {
      data.committed = { commit: view.commit, events: data.log.end };
      data.jobs.update((key) => data.jobsAt(key, view));
    }
    this.#end();
  }

  commitEvents(events: readonly EventRow[]): Awaitable<void> {
    return appendAndCommit(this, events);
  }

  rollback(): void {
    if (this.health !== 'ok') return;
    this.#undoFrom(0);
    this.#end();
  }

  #undoFrom(mark: number): void {
    for (const step of this.view.undo?.splice(mark).reverse() ?? []) step();
  }

  #end(): void {
    this.health = 'aborted';
    if (this.view.undo && this.data.openSnapshots.size === 0) this.data.log.tidy();
    if (this.view.undo) this.data.writeLock.release();
    else this.data.openSnapshots.delete(this.view);
    this.onEnd();
  }
}
