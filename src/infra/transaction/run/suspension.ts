import type { Synchronization } from '../callbacks/synchronization.js';
import type { TransactionManager } from '../current/manager.js';
import { type Context, outside, type ScopedContext } from '../current/context.js';
import type { Transaction } from '../state/transaction.js';
import type { Unit } from '../state/unit.js';

/** One spell of a transaction being set aside. Units that do so in parallel share it. */
interface Spell {
  units: number;
  /** The `suspend` callbacks. */
  ready?: Promise<void>;
  /** Only these are resumed. */
  readonly suspended: Set<Synchronization>;
}

const spells = new WeakMap<Transaction, Spell>();

/** Runs `unit` with the transaction of `context` set aside. */
export async function whileSuspended<T>(
  manager: TransactionManager,
  context: ScopedContext,
  unit: Unit,
  run: (inner: Context) => Promise<T>,
): Promise<T> {
  const { scope } = context;
  const { tx } = scope;
  const suspension = { scope, next: context.suspended, active: true };
  const spell = spells.get(tx) ?? { units: 0, suspended: new Set() };
  spells.set(tx, spell);
  try {
    if (spell.units++ === 0) spell.ready = suspendAll(manager, context, spell);
    await unit.race(spell.ready);
    return await run(outside(context, suspension));
  } finally {
    suspension.active = false;
    if (--spell.units === 0) {
      spells.delete(tx);
      const entries = tx.root.isOpen ? tx.callbacks.having('resume') : [];
      const suspended = entries.filter((entry) => spell.suspended.has(entry));
      const place = scope.isOpen ? context : tx.root.context;
      await unit.outlast(manager.notify(place.unit, place, suspended, 'resume'));
    }
  }
}

async function suspendAll(
  manager: TransactionManager,
  context: ScopedContext,
  spell: Spell,
): Promise<void> {
  for (const entry of context.scope.tx.callbacks.all()) {
    if (spell.units === 0) return;
    if (entry.suspend) await manager.enter(context, () => entry.suspend?.());
    spell.suspended.add(entry);
  }
}
