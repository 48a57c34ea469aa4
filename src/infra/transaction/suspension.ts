import { andThen, type Awaitable, inTurn } from '../support/async.js';
import type { Ambient, ScopedContext } from './ambient.js';
import { type Context, outside } from './context.js';
import type { Synchronization } from './synchronization.js';
import type { Unit } from './unit.js';

/** One spell of a transaction being set aside. Units that do so in parallel share it. */
export interface Pause {
  units: number;
  /** The `suspend` callbacks. */
  ready: Awaitable<void>;
  /** Only these are resumed. */
  readonly suspended: Set<Synchronization>;
}

/** Runs `unit` with the transaction of `context` set aside. */
export async function whileSuspended<T>(
  ambient: Ambient,
  context: ScopedContext,
  unit: Unit,
  run: (inner: Context) => Promise<T>,
): Promise<T> {
  const { scope } = context;
  const { tx } = scope;
  const suspension = { scope, next: context.suspended, active: true };
  const pause = (tx.pause ??= { units: 0, ready: undefined, suspended: new Set() });
  try {
    if (pause.units++ === 0) {
      pause.ready = inTurn(tx.callbacks.all(), (entry) => {
        if (tx.pause !== pause) return;
        return andThen(entry.suspend && ambient.enter(context, () => entry.suspend?.()), () =>
          pause.suspended.add(entry),
        );
      });
    }
    await unit.race(pause.ready);
    return await run(outside(context, suspension));
  } finally {
    suspension.active = false;
    if (--pause.units === 0) {
      tx.pause = undefined;
      const entries = tx.root.open ? tx.callbacks.having('resume') : [];
      const suspended = entries.filter((entry) => pause.suspended.has(entry));
      const place = scope.open ? context : tx.root.context;
      await unit.outlast(ambient.notify(place, suspended, 'resume', (entry) => entry.resume?.()));
    }
  }
}
