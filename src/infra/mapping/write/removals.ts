import { type AppTables, cellText } from '../../stores/app-tables.js';
import { groupBy } from '../../support/group-by.js';
import type { AggregateChange, RowChange } from '../change.js';
import { hasCustomId } from '../ids.js';
import { readRows } from '../read/read-rows.js';
import { slices } from '../read/slices.js';
import { isExact, type Row } from '../row.js';

/** Plain SQL may have given a removed aggregate more rows since its load. Gives their deletes. */
export async function strayDeletes(
  tables: AppTables,
  changes: readonly RowChange[],
): Promise<RowChange[]> {
  const deletes = changes.filter(({ after }) => !after);
  const deleted = new Set(deletes.map(({ before }) => before));
  const removed = deletes
    .filter(({ part }) => !part.parent && part.children.length > 0)
    .map(({ aggregate }) => aggregate);

  const strays: RowChange[] = [];
  // Ids of the application's own type are read one by one, each in its aggregate's context.
  const groups = groupBy(removed, (each) => (hasCustomId(each.layout.root) ? each : each.layout));
  for (const aggregates of groups.values()) {
    const { type, layout, inContext } = aggregates[0] as AggregateChange;
    const byId = new Map(aggregates.map((aggregate) => [aggregate.id, aggregate]));
    for (const some of slices(aggregates)) {
      const { link } = layout.root;
      const among = { column: link, cells: some.map(({ before }) => before?.cells[link]) };
      for (const root of await inContext(() => readRows(tables, type, layout, { among }))) {
        const aggregate = byId.get(root.id);
        if (!aggregate) continue;
        root.inContext = aggregate.inContext;
        aggregate.storedCounts = new Map(
          root.part.children.map((part, at) => [part, root.lists[at]?.length ?? 0]),
        );
        collect(aggregate, root, aggregate.before);
      }
    }
  }
  return strays;

  function collect(aggregate: AggregateChange, stored: Row, known: Row | undefined): void {
    for (const [at, part] of stored.part.children.entries()) {
      const list = known?.lists[at] ?? [];
      // Rows that have ids may share a key.
      const hasIds = part.primary >= 0 && list.every(({ cells }) => isExact(cells[part.primary]));
      const columns = hasIds ? [...part.key, part.primary] : part.key;
      const knownRows = new Map(list.map((row) => [keyOf(columns, row), row]));
      for (const row of stored.lists[at] ?? []) {
        const same = knownRows.get(keyOf(columns, row));
        if (!same)
          strays.push({
            aggregate,
            part,
            before: row,
            after: undefined,
            columns: [],
            cells: row.cells,
          });
        // One that has moved to another aggregate takes all that is under it along.
        if (!same || deleted.has(same)) collect(aggregate, row, same);
      }
    }
  }
}

function keyOf(columns: readonly number[], { cells }: Row): string {
  return columns.map((column) => cellText(cells[column])).join('\0');
}
