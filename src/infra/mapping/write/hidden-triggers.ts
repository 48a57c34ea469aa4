// A trigger that the catalog does not show may set the version too. Reading it back after every save
// would cost each program on a view, or with a modest MySQL account, a query. So it is read back after
// each kind of save until one has left it as written, and again whenever the catalog is read anew.
import type { Constraints } from '../../stores/app-tables.js';
import { groupBy } from '../../support/group-by.js';
import { type AggregateChange, type RowChange, stepsOf } from '../change.js';
import type { Schema } from '../schema.js';

/** By the root's table. */
const provenKinds = new WeakMap<Constraints, Set<string>>();

/** The aggregates whose versions are to be read back, each with what to call if it is as written. */
export function unprovenSaves(
  schema: Schema,
  changes: readonly RowChange[],
): Map<AggregateChange, () => void> {
  const unproven = new Map<AggregateChange, () => void>();
  for (const [aggregate, own] of groupBy(changes, (change) => change.aggregate)) {
    if (aggregate.removed || !schema.mayHideTriggers(aggregate.layout)) continue;
    const table = schema.of(aggregate.layout.root);
    const proven = provenKinds.get(table) ?? new Set();
    provenKinds.set(table, proven);
    const kind = kindOf(aggregate, own);
    if (!proven.has(kind)) unproven.set(aggregate, () => proven.add(kind));
  }
  return unproven;
}

/** A trigger fires for some writes to some columns, and `old + 1` shows only in a save of several events. */
function kindOf(aggregate: AggregateChange, changes: readonly RowChange[]): string {
  const writes = changes.map(
    ({ part, before, after, columns }) => `${part.name} ${!before} ${!after} ${columns.join()}`,
  );
  return [stepsOf(aggregate) > 1, ...new Set(writes)].join('\0');
}
