import type { AppTables } from '../../stores/app-tables.js';
import type { Plan } from '../order/order.js';
import type { Step } from '../order/step.js';
import type { Schema } from '../schema.js';
import type { Command } from './command.js';
import { UnclearMiss } from './in-order.js';
import { batchesOf, cellsOf, commandsOf, missesOf } from './send.js';

/**
 * Writes the plans of several units in step, so that their like writes share a statement. If it
 * throws, the transaction is of no more use, and each unit must find out alone what went wrong.
 *
 * @returns The plans that lost the race for their version, and so wrote nothing.
 */
export async function writeTogether(
  tables: AppTables,
  schema: Schema,
  plans: readonly Plan[],
): Promise<Set<Plan>> {
  const lost = new Set<Plan>();
  for (let round = 0; ; round++) {
    const active = plans.filter((plan) => round < plan.waves.length && !lost.has(plan));
    if (active.length === 0) return lost;
    // One unit's inserts of different shapes must keep their order; any others can be regrouped.
    const layers: Command[][] = [];
    for (const { waves } of active) {
      const wave = waves[round] as Step[];
      const commands = commandsOf(wave, tables, schema);
      const runs = wave[0]?.kind === 'insert' ? batchesOf(commands, true) : [commands];
      for (const [at, run] of runs.entries())
        for (const command of run) (layers[at] ??= []).push(command);
    }
    for (const batch of layers.flatMap((layer) => batchesOf(layer, false))) {
      const written = await tables.write((batch[0] as Command).shape, cellsOf(batch), true);
      for (const {
        steps: [step],
      } of missesOf(batch, written)) {
        const first = active.find(({ waves: [wave] }) => wave?.length === 1 && wave[0] === step);
        if (!first || !step?.claims || !written.hits) throw new UnclearMiss();
        lost.add(first);
      }
    }
  }
}
