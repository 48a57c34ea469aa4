// Chained by hand: SQLite answers at once, and each of its statements would feel a promise.
import { andFinally, andThen, type Awaitable, orElse, pause } from '../../support/async.js';
import { ClosedError } from '../../support/errors.js';
import type { Party } from '../../support/fair-queue.js';
import { lockTimeout, Semaphore } from '../../support/semaphore.js';
import type { Link } from '../sql/dialect.js';
import { Connection } from './connection.js';
import type { Handle } from './driver.js';
import { codeOf, isBusy, translate } from './errors.js';

const MAX_SNAPSHOTS = 64;
const MAX_IDLE_READERS = 4;
const POLL_MS = 1;
/**
 * Other processes get the file's lock only by polling. After writing without a break for a slice,
 * this one steps aside long enough for a poll; sooner if it has lately had to wait itself.
 */
const SLICE_MS = 500;
const CONTENDED_SLICE_MS = 25;
const CONTENTION_MEMORY_MS = 5000;
const BREAK_MS = 3;

/** The connections to one file: a writer behind a fair lock, and readers. Nothing here blocks. */
export class Connections implements Link<Connection> {
  /** Whether the last shared commit was large, so that its callers are about to load together. */
  crowded = false;
  readonly #writeLock: Semaphore;
  readonly #snapshots: Semaphore;
  readonly #all = new Set<Connection>();
  readonly #idleReaders: Connection[] = [];
  #writer: Connection | undefined;
  #closed = false;
  #sliceStart = 0;
  #releasedAt = -Infinity;
  #lockedAt = -Infinity;
  #contendedAt = -Infinity;

  constructor(
    private readonly openHandle: () => Handle,
    private readonly timeout: number,
  ) {
    this.#writeLock = new Semaphore(1, timeout, "SQLite's write lock");
    this.#snapshots = new Semaphore(MAX_SNAPSHOTS, timeout, 'a read-only connection');
  }

  /** The connections as one party sees them. */
  linkFor(party: Party): Link<Connection> {
    return { use: (writes, work) => this.use(writes, work, party) };
  }

  /** Autocommit. */
  use<T>(
    writes: boolean,
    work: (connection: Connection) => Awaitable<T>,
    party?: Party,
  ): Awaitable<T> {
    if (writes) {
      const write = (writer: Connection): Awaitable<T> => {
        writer.handle.assertSound?.();
        return work(writer);
      };
      return andThen(this.takeWriter(write, party), (result) => {
        this.releaseWriter();
        return result;
      });
    }
    return this.whenFree(() => {
      // The writer's page cache is warm, and when it is idle it sees only what is committed.
      const writer = this.writer;
      if (!writer.handle.inTransaction) return work(writer);
      const reader = this.#reader();
      return orElse(
        () =>
          andFinally(
            () => work(reader),
            () => this.#park(reader),
          ),
        (error) => {
          if (codeOf(error) !== 'SQLITE_READONLY') throw error;
          // It writes after all, as a SELECT can through a virtual table.
          return this.use(true, work, party);
        },
      );
    });
  }

  get writer(): Connection {
    return (this.#writer ??= this.#open());
  }

  /** Waits for this process's lock, then runs `first` once the file is free. Keeps the lock. */
  takeWriter<T>(first: (writer: Connection) => Awaitable<T>, party?: Party): Awaitable<T> {
    const askedAt = performance.now();
    const attempt = (): Awaitable<T> => {
      const result = first(this.writer);
      this.#lockedAt = performance.now();
      return result;
    };
    // Time spent queueing counts, unless those ahead were getting through.
    const start = (): Awaitable<T> =>
      orElse(() => this.whenFree(attempt, Math.max(askedAt, this.#lockedAt)), this.#giveUp);
    const queued = this.#writeLock.acquire(party);
    const waiting =
      queued?.then(() => this.#takeBreak(performance.now())) ?? this.#takeBreak(askedAt);
    return andThen(waiting, start);
  }

  /** `discard` closes the connection, which is the only sure rollback after a failed one. */
  releaseWriter(discard = false): void {
    if (discard && this.#writer) this.#drop(this.#writer);
    this.#releasedAt = performance.now();
    this.#writeLock.release();
  }

  takeReader<T>(first: (reader: Connection) => T): Awaitable<T> {
    const attempt = (): T => {
      const reader = this.#reader();
      try {
        return first(reader);
      } catch (error) {
        this.#drop(reader);
        throw error;
      }
    };
    return andThen(this.#snapshots.acquire(), () =>
      orElse(
        () => this.whenFree(attempt),
        (error) => {
          this.#snapshots.release();
          throw error;
        },
      ),
    );
  }

  releaseReader(reader: Connection, discard: boolean): void {
    if (discard) this.#drop(reader);
    else this.#park(reader);
    this.#snapshots.release();
  }

  /** Repeats synchronous `work` while the file is locked. SQLite's own wait would stop the process. */
  whenFree<T>(work: () => Awaitable<T>, since?: number): Awaitable<T> {
    try {
      return work();
    } catch (error) {
      if (!isBusy(error)) throw translate(error);
      return this.#poll(work, since ?? performance.now(), error);
    }
  }

  close(): void {
    this.#closed = true;
    this.#writeLock.close();
    this.#snapshots.close();
    for (const connection of this.#all) this.#drop(connection);
    this.#idleReaders.length = 0;
  }

  async #poll<T>(work: () => Awaitable<T>, since: number, cause: unknown): Promise<T> {
    while (performance.now() - since < this.timeout) {
      await pause(POLL_MS);
      this.#contendedAt = this.#sliceStart = performance.now();
      try {
        return await work();
      } catch (error) {
        if (!isBusy(error)) throw translate(error);
      }
    }
    throw lockTimeout(
      'the database, which another connection or program has locked',
      this.timeout,
      cause,
    );
  }

  readonly #giveUp = (error: unknown): never => {
    this.releaseWriter();
    throw error;
  };

  #takeBreak(now: number): Promise<void> | undefined {
    if (now - this.#releasedAt >= BREAK_MS) this.#sliceStart = now;
    const slice = now - this.#contendedAt < CONTENTION_MEMORY_MS ? CONTENDED_SLICE_MS : SLICE_MS;
    if (now - this.#sliceStart < slice) return undefined;
    this.#sliceStart = now + BREAK_MS;
    return pause(BREAK_MS);
  }

  #reader(): Connection {
    const idle = this.#idleReaders.pop();
    if (idle) return idle;
    const reader = this.#open();
    reader.handle.exec('pragma query_only = ON');
    return reader;
  }

  #park(reader: Connection): void {
    if (this.#closed || this.#idleReaders.length >= MAX_IDLE_READERS) this.#drop(reader);
    else this.#idleReaders.push(reader);
  }

  #open(): Connection {
    if (this.#closed) throw new ClosedError();
    const connection = new Connection(this.openHandle());
    this.#all.add(connection);
    return connection;
  }

  #drop(connection: Connection): void {
    if (connection === this.#writer) this.#writer = undefined;
    this.#all.delete(connection);
    connection.handle.close();
  }
}
