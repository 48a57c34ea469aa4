import type { AppTables } from '../../stores/app-tables.js';
import { isPromise } from '../../support/async.js';
import type { Plan } from '../order/order.js';
import type { Schema } from '../schema.js';
import type { Command } from './command.js';
import { UnclearMiss } from './in-order.js';
import { batchesOf, cellsOf, commandsOf, missesOf } from './send.js';

/**
 * Writes the plans of several units in step, so that their like writes share a statement. If it
 * throws, the transaction is of no more use, and each unit must find out alone what went wrong.
 *
 * @param optimistic Whether a lost race may fail them all, so that no write need wait for its answer.
 * @returns The plans that lost the race for their version, and so wrote nothing.
 */
export async function writeTogether(
  tables: AppTables,
  schema: Schema,
  plans: readonly Plan[],
  optimistic: boolean,
): Promise<Set<Plan>> {
  // A unit on its own has no neighbours to spare.
  const mayFail = optimistic || plans.length === 1;
  const lost = new Set<Plan>();
  for (let round = 0; ; round++) {
    const commands: Command[] = [];
    for (const plan of plans) {
      const wave = plan.waves[round];
      if (wave && !lost.has(plan))
        for (const command of commandsOf(wave, tables, schema)) commands.push(command);
    }
    if (commands.length === 0) return lost;
    for (const batch of batchesOf(commands)) {
      const need = mayFail && batch.every(({ steps }) => steps.length === 1) ? 'failure' : 'any';
      const writing = tables.write((batch[0] as Command).shape, cellsOf(batch), need);
      // SQLite answers at once, and a lone unit would feel the promise.
      const written = isPromise(writing) ? await writing : writing;
      for (const { steps } of missesOf(batch, written)) {
        const loser = plans.find(
          ({ waves: [first] }) => first?.length === 1 && first[0] === steps[0],
        );
        if (!loser || !steps[0]?.claims || !written.hits) throw new UnclearMiss();
        lost.add(loser);
      }
    }
  }
}
