import type { AggregateRoot } from '../../../domain/aggregate-root.js';
import { ConcurrencyError } from '../../../domain/errors.js';
import type { Session } from '../../stores/port.js';
import { streamVersion } from '../../stores/stream-version.js';
import { TransactionStateError } from '../../transaction/errors.js';
import type { Scope } from '../../transaction/scope.js';
import { Entry, type RowWrites } from '../entry.js';
import type { RowKeeper, Tracker } from '../tracker.js';
import { type Diff, diff, type Image, imageOf } from './image.js';
import { keyOf, type Layout } from './layout.js';
import type { Mapping } from './mapping.js';
import { readVersion } from './read-rows.js';
import { deleteRows, writeChildren } from './write-rows.js';

const SPOILED = 'was changed by a nested unit that failed';

/** A tracked aggregate that lives in the application's tables. */
export class MappedEntry extends Entry implements RowKeeper {
  readonly entry = this;
  /** The rows in the database; none if it is new. */
  #stored: Image | undefined;
  /** The version column's value, which an existing row may have as NULL. */
  #versionValue: unknown;
  /** What the savepoint that is being rolled back did with it. */
  #involvement: 'none' | 'seen' | 'changed' = 'none';

  constructor(
    tracker: Tracker,
    type: string,
    aggregate: AggregateRoot,
    private readonly mapping: Mapping<AggregateRoot>,
    private readonly layout: Layout,
    loaded?: { version: unknown },
  ) {
    super(tracker, type, aggregate);
    // From the aggregate, not the rows read, so that what the mapping normalizes is no change.
    this.#stored = loaded && this.#image();
    this.#versionValue = loaded?.version;
    tracker.track(this);
    (tracker.rowKeepers ??= new Set()).add(this);
  }

  /** Notes that a savepoint has had its hands on it. */
  involve(scope: Scope, involvement: 'seen' | 'changed'): void {
    scope.onRollback(() => {
      if (this.#involvement !== 'changed') this.#involvement = involvement;
    });
  }

  plan(scope: Scope): RowWrites | undefined {
    const image = this.#image();
    const changes = diff(this.layout, this.#stored, image);
    const events = [...this.unwritten];
    const { removed } = this;
    if (!changes && events.length === 0 && !removed) return undefined;

    let version = 0;
    return {
      kind: !this.#stored ? 'insert' : removed ? 'remove' : 'update',
      write: async (session) => {
        // An id that was removed and is used again carries on its stream of events.
        const base = this.#stored
          ? this.storedVersion
          : await streamVersion(session, this.type, this.aggregate.id);
        version = base + Math.max(1, events.length);
        events.forEach(({ row }, index) => (row.version = base + index + 1));
        await this.#writeRoot(session, removed && this.#stored ? undefined : changes, version);
        if (removed) await deleteRows(session.tables, this.layout, this.aggregate.id);
        else
          await writeChildren(
            session.tables,
            this.layout,
            this.aggregate.id,
            changes?.children ?? [],
          );
      },
      written: () => {
        this.#stored = image;
        this.#versionValue = this.#asColumn(version);
        this.markWritten(scope, events.length, version);
        this.involve(scope, 'changed');
        if (!removed) return;
        this.tracker.untrack(this, 'was removed');
        this.tracker.onCommitted.push(() => (this.core.pending = []));
      },
    };
  }

  /** Private fields cannot be put back, so an instance that the savepoint changed is given up. */
  savepointRolledBack(scope: Scope): void {
    const involvement = this.#involvement;
    this.#involvement = 'none';
    const parent = scope.parent as Scope;
    try {
      if (this.unwritten.length > 0 || !this.#stored) {
        // These changes are the parent's, made while the nested unit ran.
        if (involvement === 'none') return;
        throw new TransactionStateError(
          `${this.label} was changed while a nested unit that used it ran and failed, so their ` +
            'changes cannot be told apart. Await the nested unit first.',
        );
      }
      const image = this.#image();
      if (involvement !== 'changed' && !diff(this.layout, this.#stored, image)) return;
      this.tracker.untrack(this, SPOILED);
      this.tracker.checks.push(() => {
        if (diff(this.layout, image, this.#image())) this.core.custodian?.admit();
      });
    } catch (error) {
      parent.doom(error);
    }
  }

  override dismiss(reason: string): void {
    super.dismiss(reason);
    this.tracker.rowKeepers?.delete(this);
  }

  protected takeBack(): void {
    this.#involvement = 'changed';
  }

  async #writeRoot({ tables }: Session, changes: Diff | undefined, version: number): Promise<void> {
    const { root } = this.layout;
    const key = keyOf(root, this.aggregate.id);
    const id = { [root.owner]: key };
    const set = { ...changes?.root, [root.version]: this.#asColumn(version) };
    const done = this.#stored
      ? (await tables.update(root, { ...id, [root.version]: this.#versionValue }, set)) > 0
      : await tables.insertRoot(root, { ...set, ...id });
    if (done) return;
    const actual = (await readVersion(tables, this.layout, key, true)) ?? 0;
    throw new ConcurrencyError(this.type, this.aggregate.id, this.storedVersion, actual);
  }

  #asColumn(version: number): unknown {
    const { root } = this.layout;
    return root.columns[root.version]?.dataType === 'bigint' ? BigInt(version) : version;
  }

  #image(): Image {
    return imageOf(this.layout, this.mapping.toRows(this.aggregate));
  }
}
