// npm run bench [-- pattern] [--write | --against commit]. The pattern picks races and measurements by name.
import { writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { costs } from './costs.js';
import { dashboardPages } from './dashboard.js';
import { dropTemplates, isAvailable } from './databases.js';
import { jobCosts, jobRates } from './jobs.js';
import { drivers } from './drivers.js';
import { delays, growth, memory, pruning, scaling } from './measurements.js';
import { checkOut, compileChild, installPeers } from './processes.js';
import { projectionCosts, projectionSpeed } from './projections.js';
import { type Race, RACES, type Result, run } from './races.js';
import { chart, fillIn, printRace, raceTable } from './report.js';

const PAGE = 'docs/performance.md';
const MEASUREMENTS = [
  { name: 'drivers', page: PAGE, measure: drivers },
  { name: 'growth', page: PAGE, measure: growth },
  { name: 'delays', page: PAGE, measure: delays },
  { name: 'memory', page: PAGE, measure: memory },
  { name: 'pruning', page: PAGE, measure: pruning },
  { name: 'projection speed', page: PAGE, measure: projectionSpeed },
  { name: 'projection costs', page: PAGE, measure: projectionCosts },
  { name: 'job rates', page: PAGE, measure: jobRates },
  { name: 'job costs', page: PAGE, measure: jobCosts },
  { name: 'dashboard', page: 'docs/dashboard.md', measure: dashboardPages },
  { name: 'costs', page: 'docs/scaling.md', measure: costs },
  { name: 'scaling', page: 'docs/scaling.md', measure: scaling },
];

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { write: { type: 'boolean' }, against: { type: 'string' } },
});
const pattern = new RegExp(positionals[0] ?? '', 'i');
if (values.write && !(isAvailable('postgres') && isAvailable('mysql'))) {
  throw new Error('--write needs POSTGRES_URL and MYSQL_URL, so that the tables are whole.');
}
if (values.write && values.against) throw new Error('--write does not go with --against.');

await compileChild();
const races = values.against ? await racesAgainst(values.against) : RACES;
try {
  const results: Result[] = [];
  for (const race of races.filter(({ work, against }) =>
    pattern.test(`${work} against ${against}`),
  )) {
    if (!isAvailable(race.store)) {
      console.log(`Skipped ${race.work}: set ${race.store.toUpperCase()}_URL.`);
      continue;
    }
    if (race.theirs.side.startsWith('emmett')) installPeers(race.store);
    const result = await run(race);
    results.push(result);
    printRace(result);
  }
  for (const name of values.write ? ['races', 'own tables'] : []) {
    const belongs = ({ ownTables }: Race): boolean => (ownTables ? 'own tables' : 'races') === name;
    const rows = results.filter(({ race }) => belongs(race));
    if (rows.length < RACES.filter(belongs).length) continue;
    await fillIn(PAGE, name, raceTable(rows));
    if (name === 'races') writeFileSync('docs/performance.svg', chart(rows));
  }
  for (const { name, page, measure } of MEASUREMENTS.filter(
    ({ name }) => !values.against && pattern.test(name),
  )) {
    const content = await measure();
    console.log(`\n${content}`);
    if (values.write) await fillIn(page, name, content);
  }
} finally {
  await dropTemplates();
}

/** Each of our sides, against itself as it was at another commit. */
async function racesAgainst(commit: string): Promise<Race[]> {
  const checkout = checkOut(commit);
  await compileChild(checkout);
  const distinct = new Map(RACES.map((race) => [race.work, race]));
  return [...distinct.values()].map((race) => ({
    ...race,
    against: commit,
    target: 0.95,
    theirs: { ...race.ours, checkout },
  }));
}
