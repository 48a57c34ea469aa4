// Chained by hand: SQLite answers at once, and a lone unit would feel a promise for each row.
import type { AppTables } from '../../stores/app-tables.js';
import { andThen, type Awaitable, inTurn } from '../../support/async.js';
import type { RowChange } from '../change.js';
import { stepOf } from '../order/step.js';
import type { Schema } from '../schema.js';
import { commandOf } from './command.js';
import { UnclearMiss } from './in-order.js';
import { noteIfHit, send } from './send.js';

/**
 * Writes updates that need no plan, for a unit that has a shared commit to itself. If it throws, the
 * transaction is of no more use, and the unit must find out alone what went wrong.
 */
export function writeSimply(
  tables: AppTables,
  schema: Schema,
  changes: readonly RowChange[],
): Awaitable<void> {
  return inTurn(changes, (change) => {
    const command = commandOf(stepOf('update', change, !change.part.parent), tables, schema);
    return andThen(send(tables, [command], 'failure'), (written) => {
      if (!noteIfHit(command, written, 0)) throw new UnclearMiss();
    });
  });
}
