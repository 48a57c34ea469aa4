import type { Shape } from '../../stores/app-tables.js';
import type { RowChange } from '../change.js';

/** One write to one row. */
export interface Step {
  readonly kind: Shape['kind'];
  readonly change: RowChange;
  /** Of an update, those that get their new values. */
  readonly columns: readonly number[];
  /** Whether it is the one that checks its aggregate's version. */
  claims: boolean;
  /** Present if it only takes the row past an obstacle, and another step gives it its new state. */
  readonly detour?: Detour;
  /** Columns that are left NULL until a later step, because what they refer to is still missing. */
  postponed?: number[];
  /** Columns that do not change, but that hold a stand-in until this step gives their values back. */
  borrowed?: Set<number>;
  readonly waits: Gate[];
}

export interface Detour {
  readonly column: number;
  /** Values for the column to hold meanwhile, to be tried in turn. None stands for its new value. */
  readonly standIns: readonly unknown[];
  /** Whether the steps that wait for it would do harm without it. */
  readonly required: boolean;
}

/** Steps that must all be done before the ones that wait here. */
export interface Gate {
  /**
   * - `unique`: they give up a value that the waiters take.
   * - `suspected`: the same, under an index that only the database can judge.
   * - `target`: they make what the waiters refer to.
   * - `referrers`: they stop referring to what the waiter takes away.
   * - `cascade`: the same, and the database would delete them with it, or cut them loose.
   * - `children`: they are the rows under the one that the waiter deletes.
   * - `needed`: the waiter cannot even be put into SQL without them.
   */
  readonly kind:
    'unique' | 'suspected' | 'target' | 'referrers' | 'cascade' | 'children' | 'needed';
  readonly constraint: string;
  /** The constraint's columns: in a `target` the waiter's, and otherwise those of the steps. */
  readonly columns: readonly number[];
  readonly steps: Step[];
}

export function stepOf(kind: Step['kind'], change: RowChange, claims = false): Step {
  return { kind, change, columns: change.columns, claims, waits: [] };
}

export function detourOf({ change }: Step, detour: Detour): Step {
  return { ...stepOf('update', change), columns: [], detour };
}

export function after(step: Step): Gate {
  return { kind: 'needed', constraint: '', columns: [], steps: [step] };
}
