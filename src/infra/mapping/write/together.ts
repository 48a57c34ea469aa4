import type { AppTables } from '../../stores/app-tables.js';
import { isPromise } from '../../support/async.js';
import { inNoContext } from '../../support/async-context.js';
import type { Plan } from '../order/order.js';
import type { Schema } from '../schema.js';
import type { Command } from './command.js';
import { UnclearMiss } from './in-order.js';
import { batchesOf, commandsOf, missesOf, send } from './send.js';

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
    const planOf = new Map<Command, Plan>();
    for (const plan of plans) {
      const wave = plan.waves[round];
      if (wave && !lost.has(plan))
        for (const command of commandsOf(wave, tables, schema)) planOf.set(command, plan);
    }
    if (planOf.size === 0) return lost;
    for (const batch of batchesOf([...planOf.keys()], tables)) {
      const need = mayFail && batch.every(({ steps }) => steps.length === 1) ? 'failure' : 'any';
      // Each unit's commands stand together.
      const shared = planOf.get(batch[0] as Command) !== planOf.get(batch.at(-1) as Command);
      const writing = send(tables, batch, need, shared ? inNoContext : undefined);
      // SQLite answers at once, and a lone unit would feel the promise.
      const written = isPromise(writing) ? await writing : writing;
      for (const miss of missesOf(batch, written)) {
        const loser = planOf.get(miss) as Plan;
        const isOnlyWrite = round === 0 && loser.waves[0]?.length === 1;
        if (!isOnlyWrite || !miss.steps[0]?.claims || !written.hits) throw new UnclearMiss();
        lost.add(loser);
      }
    }
  }
}
