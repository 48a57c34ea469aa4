import type { AggregateRoot } from '../../../domain/aggregate-root.js';
import { ConcurrencyError, quote } from '../../../domain/errors.js';
import type { AppRow } from '../../stores/app-tables.js';
import { UniqueViolationError } from '../../support/errors.js';
import type { Session } from '../../stores/port.js';
import { TransactionStateError } from '../../transaction/errors.js';
import type { Scope } from '../../transaction/scope.js';
import { Entry, type RowWrites } from '../entry.js';
import type { RowKeeper, Tracker } from '../tracker.js';
import { diff, writtenImage } from './diff.js';
import { type Image, imageOf, loadedImage } from './image.js';
import { lastVersion } from './last-version.js';
import { cannotHold, keyOf, type Layout, mayBeAltered } from './layout.js';
import type { Mapping } from './mapping.js';
import { readRoot, type Rows } from './read-rows.js';
import { deleteRows, writeChildren } from './write-rows.js';

/** An aggregate's rows in the database. An existing row may have NULL as its `version`. */
interface Stored {
  readonly image: Image;
  readonly version: unknown;
}

/** A tracked aggregate that lives in the application's tables. */
export class MappedEntry extends Entry implements RowKeeper {
  readonly entry = this;
  /** Nothing if it is new. */
  #stored: Stored | undefined;
  /** What the savepoint that is being rolled back did with it. */
  #involvement: 'none' | 'seen' | 'changed' = 'none';

  constructor(
    tracker: Tracker,
    type: string,
    aggregate: AggregateRoot,
    private readonly mapping: Mapping<AggregateRoot>,
    private readonly layout: Layout,
    loaded?: Rows,
  ) {
    super(tracker, type, aggregate);
    this.#stored = loaded && {
      image: loadedImage(layout, mapping.toRows(aggregate), loaded),
      version: loaded.root[layout.root.version],
    };
    this.#track();
  }

  /** Notes that a savepoint has had its hands on it. */
  involve(scope: Scope, involvement: 'seen' | 'changed'): void {
    scope.onRollback(() => {
      if (this.#involvement !== 'changed') this.#involvement = involvement;
    });
  }

  remove(scope: Scope): void {
    if (this.removed) return;
    this.removed = true;
    scope.onRollback(() => (this.removed = false));
    this.involve(scope, 'changed');
    // To the end, so that removals are written in the order of their calls.
    this.tracker.rowKeepers?.delete(this);
    this.#track();
  }

  plan(scope: Scope): RowWrites | undefined {
    const stored = this.#stored;
    const image = this.#image();
    const changes = diff(this.layout, stored?.image, image);
    const events = [...this.unwritten];
    const { removed, type, layout, aggregate, storedVersion } = this;
    if (!changes && events.length === 0 && !removed) return undefined;

    const steps = Math.max(1, events.length);
    let base = storedVersion;
    return {
      kind: !stored ? 'insert' : removed ? 'remove' : 'update',
      write: async (session) => {
        if (stored)
          await this.#update(session, stored.version, removed ? {} : changes?.root, base + steps);
        else base = await this.#insert(session, image.root.values, steps);
        events.forEach(({ row }, index) => (row.version = base + index + 1));
        if (!removed)
          return writeChildren(session.tables, layout, aggregate.id, changes?.children ?? []);
        await deleteRows(session.tables, layout, aggregate.id);
        if (stored && events.length === 0) {
          await session.insert('removals', [
            { aggregateType: type, aggregateId: aggregate.id, version: base },
          ]);
        }
      },
      written: () => {
        this.#stored = {
          image: writtenImage(stored?.image, image, changes),
          version: this.#asColumn(base + steps),
        };
        scope.onRollback(() => (this.#stored = stored));
        this.markWritten(scope, events.length, base + steps);
        if (!removed) return;
        this.tracker.untrack(this, 'was removed');
        scope.onRollback(() => this.#track());
        this.tracker.onCommitted.push(() => (this.core.pending = []));
      },
    };
  }

  /** Private fields cannot be put back, so an instance that the savepoint changed is given up. */
  savepointRolledBack(scope: Scope): void {
    const involvement = this.#involvement;
    this.#involvement = 'none';
    if (this.unwritten.length > 0 || this.removed || !this.#stored) {
      // These changes are the parent's, made while the nested unit ran.
      if (involvement === 'none') return;
      scope.parent?.doom(
        new TransactionStateError(
          `${this.label} was changed while a nested unit that used it ran and failed, so their ` +
            'changes cannot be told apart. Await the nested unit first.',
        ),
      );
      return;
    }
    const image = this.#imageIfValid();
    if (involvement !== 'changed' && this.#equal(this.#stored.image, image)) return;
    this.tracker.untrack(this, 'was changed by a nested unit that failed');
    this.tracker.checks.push(() => {
      if (!this.#equal(image, this.#imageIfValid())) this.core.custodian?.admit();
    });
  }

  override dismiss(reason: string): void {
    super.dismiss(reason);
    this.tracker.rowKeepers?.delete(this);
  }

  protected takeBack(): void {
    this.#involvement = 'changed';
  }

  #track(): void {
    this.tracker.track(this);
    (this.tracker.rowKeepers ??= new Set()).add(this);
  }

  /** Gives the version that it starts from. */
  async #insert(session: Session, values: AppRow, steps: number): Promise<number> {
    const { layout, type } = this;
    const { root } = layout;
    const { id } = this.aggregate;
    const row = { ...values, [root.owner]: keyOf(root, id), [root.version]: this.#asColumn(steps) };
    if (!(await session.tables.insertRoot(root, row))) throw await this.#conflict(session);
    if (mayBeAltered(layout, id) && (await readRoot(session.tables, layout, id))?.id !== id)
      throw cannotHold(type, id);
    // Only now: the insert has waited for a removal that was still on its way.
    const base = await lastVersion(session, type, id);
    if (base > 0) await this.#update(session, row[root.version], {}, base + steps);
    return base;
  }

  async #update(
    session: Session,
    from: unknown,
    values: AppRow | undefined,
    to: number,
  ): Promise<void> {
    const { root } = this.layout;
    const match = { [root.owner]: keyOf(root, this.aggregate.id), [root.version]: from };
    const set = { ...values, [root.version]: this.#asColumn(to) };
    if ((await session.tables.update(root, match, set)) === 0) throw await this.#conflict(session);
  }

  async #conflict({ tables }: Session): Promise<Error> {
    const { id } = this.aggregate;
    const other = await readRoot(tables, this.layout, id, true);
    if (this.#stored || !other || other.id === id)
      return new ConcurrencyError(this.type, id, this.storedVersion, other?.version ?? 0);
    return new UniqueViolationError(
      `${this.label} cannot be added, because its id column takes it for ${quote(other.id)}. ` +
        'Give the column a collation that compares exactly.',
    );
  }

  #asColumn(version: number): unknown {
    const { root } = this.layout;
    return root.columns[root.version]?.dataType === 'bigint' ? BigInt(version) : version;
  }

  #image(): Image {
    return imageOf(this.layout, this.mapping.toRows(this.aggregate));
  }

  /** A failed unit may have left it half changed, which must not fail the parent too. */
  #imageIfValid(): Image | undefined {
    try {
      return this.#image();
    } catch {
      return undefined;
    }
  }

  #equal(a: Image | undefined, b: Image | undefined): boolean {
    return a && b ? !diff(this.layout, a, b) : a === b;
  }
}
