import { createDatabase, type Database } from '../test/support/databases.js';
import { isAvailable } from './databases.js';
import { numbers } from './numbers.js';
import { Child, installPeers } from './processes.js';
import { figure, printTarget, table } from './report.js';
import type { Setting } from './side.js';
import { percentile } from './statistics.js';

const ROUNDS = 3;
const WAITING = 1_000_000;
const NAMES = { sqlite: 'SQLite', postgres: 'PostgreSQL', mysql: 'MySQL' };
const STORES = (['postgres', 'sqlite', 'mysql'] as const).filter(isAvailable);

/** A process and a database, which stay for all of a side's turns. */
class Entrant {
  readonly #child = new Child();

  constructor(readonly database: Database) {}

  ask(probe: string, size?: number): Promise<Record<string, number>> {
    const setting = { store: this.database.kind, address: this.database.address, size };
    return this.#child.ask({ do: 'probe', name: `jobs.${probe}`, setting });
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#child.end();
    await this.database.drop();
  }
}

type Turn = readonly [entrant: Entrant, probe: string, size: number];

/** Each side's median rate. They take turns, and the first round is a warm-up. */
async function rates(turns: readonly Turn[]): Promise<number[]> {
  const all = turns.map((): number[] => []);
  for (let round = 0; round <= ROUNDS; round++) {
    for (const [index, [entrant, probe, size]] of turns.entries()) {
      const { rate = NaN } = await entrant.ask(probe, round === 0 ? size / 5 : size);
      if (round > 0) all[index]?.push(rate);
    }
  }
  return all.map((each) => percentile(each, 0.5));
}

export async function jobRates(): Promise<string> {
  const rows: string[][] = [];
  if (isAvailable('postgres')) {
    installPeers('postgres');
    await using we = new Entrant(await createDatabase('postgres'));
    await using plain = new Entrant(await createDatabase('postgres'));
    await using tuned = new Entrant(await createDatabase('postgres'));
    const [ours = NaN, defaults = NaN, batching = NaN] = await rates([
      [we, 'ours', 50_000],
      [plain, 'graphileDefaults', 10_000],
      [tuned, 'graphileBatching', 50_000],
    ]);
    for (const [against, theirs, target] of [
      ['defaults', defaults, 3],
      ['batching', batching, 0.7],
    ] as const) {
      const ratio = `**${(ours / theirs).toFixed(2)}x**`;
      rows.push([NAMES.postgres, figure(ours), `${ratio} its ${figure(theirs)} with ${against}`]);
      printTarget(`Jobs against graphile-worker with ${against}`, ours / theirs, target);
    }
  }
  for (const store of STORES.filter((each) => each !== 'postgres')) {
    await using we = new Entrant(await createDatabase(store));
    const [ours] = await rates([[we, 'ours', 50_000]]);
    rows.push([NAMES[store], figure(ours), '']);
  }
  return table(['Store', 'Jobs /s', 'Against graphile-worker 0.17'], rows);
}

export async function jobCosts(): Promise<string> {
  const rows: string[][] = [];
  for (const store of STORES) {
    await using we = new Entrant(await createDatabase(store));
    await we.ask('costs');
    await we.database.query('delete from aftercommit_jobs');
    const none = await we.ask('costs');
    await we.database.query(fill(store));
    const million = await we.ask('costs');
    const both = (name: string): string => `${figure(none[name])} and ${figure(million[name])}`;
    rows.push([NAMES[store], both('start'), both('schedule'), both('poll')]);
  }
  return table(['Store', 'From commit to handler', 'A unit that schedules', 'An idle poll'], rows);
}

/** Written directly, because scheduling them takes a minute. */
function fill(store: Setting['store']): string {
  const id = { postgres: 'gen_random_uuid()', sqlite: 'hex(randomblob(18))', mysql: 'uuid()' }[
    store
  ];
  const at = `${Date.now() + 7 * 86_400_000} + n`;
  return `insert into aftercommit_jobs
    select ${id}, 'noop', ${id}, '{}', '{}', ${at}, ${at}, 0, null, null, 0, null, null
    from (${numbers(WAITING)}) as numbers`;
}
