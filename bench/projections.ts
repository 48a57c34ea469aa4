// How fast a projection rebuilds, and what that costs the rest of the application.
import type { Turn } from './child.js';
import { isAvailable, withDatabase } from './databases.js';
import { Child } from './processes.js';
import { type Race, run } from './races.js';
import { figure, printTarget, raceTable, table } from './report.js';
import type { Setting } from './side.js';
import { percentile } from './statistics.js';

const STORES = [
  {
    store: 'sqlite',
    name: 'SQLite',
    driver: 'better-sqlite3',
    side: 'sqlite',
    size: 100_000,
    target: 0.3,
  },
  {
    store: 'postgres',
    name: 'PostgreSQL',
    driver: 'pg',
    side: 'postgres',
    size: 20_000,
    target: 0.7,
  },
  { store: 'mysql', name: 'MySQL', driver: 'mysql2', side: 'mysql2', size: 20_000, target: 0.7 },
] as const;
const TURN_MS = 1000;
const TURNS = 5;

type Row = [what: string, result: string];

export async function projectionSpeed(): Promise<string> {
  const results = [];
  for (const { store, name, driver, side, size, target } of available()) {
    const race: Race = {
      work: `${name}, ${figure(size)} events`,
      against: `hand-written ${driver}`,
      target,
      store,
      callers: 1,
      ours: { side: 'readModel.rebuild', size, filled: true },
      theirs: { side: `readModelByHand.${side}`, size, filled: true },
    };
    const result = await run(race);
    printTarget(race.work, result.ratio, target);
    results.push(result);
  }
  return raceTable(results);
}

export async function projectionCosts(): Promise<string> {
  const rows: Row[] = [];
  const peaks = [
    await measure('peak', 'sqlite', 100_000),
    await measure('peak', 'sqlite', 1_000_000),
  ];
  for (const [what, key] of [
    ['Collected heap at the end of', 'heap'],
    ['Peak process memory in', 'resident'],
  ] as const) {
    rows.push([
      `${what} a build of 100,000 and 1,000,000 events, SQLite`,
      `${peaks.map((peak) => figure(peak[key])).join(' and ')} MB`,
    ]);
  }
  for (const where of ['the same', 'another'] as const) rows.push(await commandsBeside(where));
  for (const { store, name } of available()) {
    const { projection, subscription } = await measure('delays', store, 0);
    rows.push([
      `A lone event's delay, ${name}`,
      `${figure(projection)} ms (${figure(subscription)})`,
    ]);
  }
  return table(['Measure', 'Result'], rows);
}

function available() {
  return STORES.filter(({ store }) => isAvailable(store));
}

function ask(child: Child, name: string, setting: Setting): Promise<Record<string, number>> {
  return child.ask({ do: 'probe', name: `readModel.${name}`, setting });
}

function measure(name: string, store: Setting['store'], size: number) {
  return withDatabase(store, size, async (address) => {
    const child = new Child();
    return ask(child, name, { store, address, size }).finally(() => child.end());
  });
}

/** Turns of commands with and without a rebuild, which runs in the same process or in another. */
function commandsBeside(where: 'the same' | 'another'): Promise<Row> {
  return withDatabase('sqlite', 1_000_000, async (address) => {
    const setting = { store: 'sqlite', address } as const;
    const writer = new Child();
    const builder = where === 'another' ? new Child() : writer;
    const turn = (): Promise<Turn> => writer.ask({ do: 'turn', callers: 1, ms: TURN_MS });
    try {
      await writer.ask({ do: 'open', name: 'readModel.commands', setting });
      await turn();
      const pairs: { alone: Turn; beside: Turn }[] = [];
      while (pairs.length < TURNS) {
        const alone = await turn();
        await ask(builder, 'resume', setting);
        pairs.push({ alone, beside: await turn() });
        await ask(builder, 'suspend', setting);
      }
      const ratios = pairs.map(({ alone, beside }) => beside.rate / alone.rate);
      const latencies = pairs.flatMap(({ beside }) => beside.latencies);
      return [
        `Commands while ${where} process rebuilds, SQLite`,
        `${percentile(ratios, 0.5).toFixed(2)}x their rate; p99 ${figure(percentile(latencies, 0.99))} ms`,
      ];
    } finally {
      await Promise.all([writer.end(), builder.end()]);
    }
  });
}
