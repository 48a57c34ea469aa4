// The command on own tables, through the other drivers.
import { execFileSync } from 'node:child_process';
import { isAvailable } from './databases.js';
import { type Race, type Result, run } from './races.js';
import { raceTable } from './report.js';

export async function drivers(): Promise<string> {
  // It has node:sqlite, whichever Node runs the benchmark.
  const find = ['--yes', 'node@24', '--print', 'process.execPath'];
  const node = execFileSync('npx', find, { encoding: 'utf8' }).trim();
  const races = [
    ['node:sqlite', 'sqlite', 1, 'nodeSqlite'],
    ['node:sqlite', 'sqlite', 64, 'nodeSqlite'],
    ['postgres.js', 'postgres', 1, 'postgresJs'],
    ['postgres.js', 'postgres', 32, 'postgresJs'],
  ] as const;
  const results: Result[] = [];
  for (const [driver, store, callers, side] of races.filter(([, store]) => isAvailable(store))) {
    const race: Race = {
      work: `${driver}, ${callers} caller${callers > 1 ? 's' : ''}`,
      against: `hand-written ${driver}`,
      store,
      callers,
      otherDriver: true,
      ours: { side: 'orders.commands', node },
      theirs: { side: `ordersByHand.${side}`, node },
    };
    results.push(await run(race));
  }
  return raceTable(results);
}
