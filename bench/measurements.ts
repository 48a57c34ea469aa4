import { isAvailable, withDatabase } from './databases.js';
import { probe } from './processes.js';
import { figure, table } from './report.js';
import type { Setting } from './side.js';

const STORES = [
  ['sqlite', 'SQLite'],
  ['postgres', 'PostgreSQL'],
  ['mysql', 'MySQL'],
] as const;

function measure(
  name: string,
  store: Setting['store'],
  events: number,
  size = events,
): Promise<Record<string, number>> {
  return withDatabase(store, events, (address) => probe(name, { store, address, size }));
}

export async function delays(): Promise<string> {
  const rows: string[][] = [];
  for (const [store, name] of STORES.filter(([store]) => isAvailable(store))) {
    const { p50, p99 } = await measure('delay', store, 0);
    rows.push([name, figure(p50), figure(p99)]);
  }
  return table(['Store', 'p50 ms', 'p99 ms'], rows);
}

export async function memory(): Promise<string> {
  const { early, late } = await measure('heap', 'sqlite', 0, 1_000_000);
  const small = (await measure('backlog', 'sqlite', 100_000)).peak;
  const large = (await measure('backlog', 'sqlite', 1_000_000)).peak;
  const row = (what: string, first = NaN, second = NaN): string[] => [
    what,
    `${figure(first)} MB`,
    `${figure(second)} MB`,
    `${(second / first).toFixed(2)}x`,
  ];
  return table(
    ['Measure', '100,000', '1,000,000', 'Growth'],
    [
      row('Heap after this many units, collected', early, late),
      row('Peak process memory on a backlog of this many events', small, large),
    ],
  );
}

export async function growth(): Promise<string> {
  const rows: string[][] = [];
  for (const [store, name] of STORES.filter(([store]) => isAvailable(store))) {
    for (const [what, probe] of [
      ['Lines of one order', 'manyLines'],
      ['Orders of three lines', 'manyOrders'],
    ] as const) {
      const { ms: small = NaN } = await measure(probe, store, 0, 1000);
      const { ms: large = NaN } = await measure(probe, store, 0, 10_000);
      rows.push([
        name,
        what,
        `${figure(small)} ms`,
        `${figure(large)} ms`,
        `${(large / small).toFixed(1)}x`,
      ]);
    }
  }
  return table(['Store', 'In one unit', '1,000', '10,000', 'Growth'], rows);
}

export async function pruning(): Promise<string> {
  const rows: string[][] = [];
  const pair = (unit: string, first = NaN, second = NaN): string =>
    `${figure(first)} and ${figure(second)} ${unit} (${(second / first).toFixed(2)}x)`;
  for (const [store, name] of STORES.filter(([store]) => isAvailable(store))) {
    const few = await measure('pruneNew', store, 0, 20_000);
    const many = await measure('pruneNew', store, 0, 200_000);
    const small = await measure('pruneSame', store, 0, 20_000);
    const large = await measure('pruneSame', store, 0, 200_000);
    const { early, late } = await measure('steadySize', store, 0, 5000);
    rows.push([
      name,
      pair('ms', few.ms, many.ms),
      pair('ms', small.ms, large.ms),
      pair('MB', small.heap, large.heap),
      pair('MB', early, late),
    ]);
  }
  const header = ['Of new orders', 'Of 1,000 orders', 'Heap', 'Size after 15 and 45 rounds'];
  return table(['Store', ...header], rows);
}

export async function scaling(): Promise<string> {
  const rows: string[][] = [];
  for (const [store, name] of STORES.filter(
    ([store]) => store !== 'sqlite' && isAvailable(store),
  )) {
    for (const concurrency of [1, 8]) {
      const row = [name, String(concurrency)];
      for (const workers of [1, 2, 4]) {
        const rates = await withDatabase(store, 2500 * workers * concurrency, (address) =>
          Promise.all(
            Array.from({ length: workers }, () =>
              probe('worker', { store, address, size: concurrency }),
            ),
          ),
        );
        row.push(figure(rates.reduce((sum, { rate = NaN }) => sum + rate, 0)));
      }
      rows.push(row);
    }
  }
  return table(['Store', '`concurrency`', '1 worker', '2 workers', '4 workers'], rows);
}
