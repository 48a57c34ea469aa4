import type { AggregateRoot } from '../../../domain/aggregate-root.js';
import type { AggregateChange } from '../../mapping/change.js';
import { Generated } from '../../mapping/generated.js';
import { type Image, imageOf, sameImage } from '../../mapping/image.js';
import type { Layout } from '../../mapping/layout.js';
import type { Mapping } from '../../mapping/mapping.js';
import type { Row } from '../../mapping/row.js';
import { Save } from '../../mapping/save.js';
import { captureContext } from '../../support/async-context.js';
import { unlessItThrows } from '../../support/errors.js';
import { TransactionStateError } from '../../transaction/errors.js';
import type { Scope } from '../../transaction/state/scope.js';
import { Entry } from './entry.js';
import type { KeptChange, RowKeeper, Tracker } from './tracker.js';

/** A tracked aggregate that lives in the application's tables. */
export class MappedEntry extends Entry implements RowKeeper {
  /** Fixed here, so that its rows do not depend on what writes them: a flush, its commit or a shared one. */
  readonly #inContext = captureContext();
  readonly #generated = new Generated();
  /** Its rows as this transaction has them; nothing if it is new. */
  #stored: Row | undefined;
  /** What the savepoint that is being rolled back did with it. */
  #involvement: 'none' | 'seen' | 'changed' = 'none';

  constructor(
    tracker: Tracker,
    type: string,
    aggregate: AggregateRoot,
    private readonly mapping: Mapping<AggregateRoot>,
    private readonly layout: Layout,
    loaded?: Row,
  ) {
    super(tracker, type, aggregate);
    if (loaded) {
      loaded.image = this.#image();
      loaded.inContext = this.#inContext;
    }
    this.#stored = loaded;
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

  change(): KeptChange | undefined {
    const { type, layout, removed, storedVersion } = this;
    const before = this.#stored;
    const image = this.#image();
    if (before?.image && !removed && this.unwritten.length === 0 && sameImage(before.image, image))
      return undefined;
    return {
      keeper: this,
      type,
      id: this.aggregate.id,
      layout,
      inContext: this.#inContext,
      generated: this.#generated,
      before,
      image,
      removed,
      events: this.unwritten.map(({ row }) => row),
      endsInLog: this.unwritten.at(-1)?.pending.stored === true,
      expected: storedVersion,
      afterStatements: this.tracker.tx.connection.isHeld,
      after: undefined,
      differs: false,
      version: storedVersion,
    };
  }

  written(scope: Scope, { before, after, events, version, removed }: AggregateChange): void {
    this.#stored = after ?? before;
    this.#generated.forget();
    scope.onRollback(() => (this.#stored = before));
    this.markWritten(scope, events.length, version);
    if (!removed) return;
    this.tracker.untrack(this, 'was removed');
    scope.onRollback(() => this.#track());
    this.tracker.onCommitted.push(() => (this.core.pending = []));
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
    // A failed unit may have left it half changed, which must not fail the parent too.
    if (involvement !== 'changed' && unlessItThrows(() => this.#isAsStored())) return;
    const left = unlessItThrows(() => this.#image());
    this.tracker.untrack(this, 'was changed by a nested unit that failed');
    this.tracker.checks.push(() => {
      const now = unlessItThrows(() => this.#image());
      if (left && now ? !sameImage(left, now) : left !== now) this.core.guard?.admit();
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

  #image(): Image {
    return this.#inContext(() => imageOf(this.layout, this.mapping.toRows(this.aggregate)));
  }

  #isAsStored(): boolean {
    const change = this.change();
    return !change || !Save.of([change]);
  }
}
