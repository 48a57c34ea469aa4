import type { AppTables } from '../../stores/app-tables.js';
import type { Plan } from '../order/order.js';
import type { Step } from '../order/step.js';
import type { Schema } from '../schema.js';
import { explainMiss } from './misses.js';
import { batchesOf, commandsOf, missesOf, send } from './send.js';

/** From here on, sharing statements saves more than a savepoint costs. */
const MAX_STEPS_WITHOUT_UNDO = 16;

/** A statement for many rows missed some, and only writing them one by one can tell which. */
export class UnclearMiss extends Error {}

/**
 * Writes one unit's plan as it stands.
 *
 * @param canUndo Whether the caller can take it all back, and would then try step by step.
 */
export async function writeInOrder(
  tables: AppTables,
  schema: Schema,
  { waves }: Plan,
  canUndo: boolean,
): Promise<void> {
  let afterDeletes = false;
  for (const wave of waves) {
    const { kind, claims, change } = wave[0] as Step;
    const commands = commandsOf(wave, tables, schema);
    // One statement would lock its rows in any order. And a root that is taken must be known by its id.
    const singly = claims || (!change.part.parent && !canUndo);
    for (const batch of singly
      ? commands.map((command) => [command])
      : batchesOf(commands, tables)) {
      const written = await send(tables, batch, canUndo ? 'any' : 'each');
      if (!written.hits && canUndo) throw new UnclearMiss();
      for (const miss of missesOf(batch, written))
        await explainMiss(miss, tables, schema, afterDeletes);
    }
    afterDeletes ||= kind === 'delete';
  }
}

/** Whether the plan might fail where another order, or a closer look, would not. */
export function isUncertain({ waves, circles }: Plan, schema: Schema): boolean {
  const steps = waves.flat().filter(({ kind }) => kind !== 'lock');
  if (steps.length < 2) return false;
  if (circles.size > 0 || steps.length > MAX_STEPS_WITHOUT_UNDO) return true;
  const writes = steps.filter(({ claims, columns }) => !claims || columns.length > 0);
  // A child's update counts whatever it changes: an index may be newer than what is known of the table.
  const competing = writes.filter(
    ({ claims, change: { part, columns } }) => !claims || schema.constrains(part, columns),
  );
  return (
    (writes.length > 1 && writes.some(({ change }) => schema.of(change.part).hasTriggers)) ||
    (competing.length > 1 && !competing.every(({ kind }) => kind === 'insert'))
  );
}
