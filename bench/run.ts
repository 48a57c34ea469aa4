// npm run bench [-- pattern] [--write]. The pattern picks races and measurements by name.
import { execFileSync } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { dropTemplates, isAvailable } from './databases.js';
import { delays, memory, scaling } from './measurements.js';
import { compileChild } from './processes.js';
import { RACES, type Result, run } from './races.js';
import { chart, fillIn, raceRow, raceTable } from './report.js';

const PAGE = 'docs/performance.md';
const MEASUREMENTS = [
  { name: 'delays', page: PAGE, measure: delays },
  { name: 'memory', page: PAGE, measure: memory },
  { name: 'scaling', page: 'docs/scaling.md', measure: scaling },
];

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { write: { type: 'boolean' } },
});
const pattern = new RegExp(positionals[0] ?? '', 'i');
if (values.write && !(isAvailable('postgres') && isAvailable('mysql'))) {
  throw new Error('--write needs POSTGRES_URL and MYSQL_URL, so that the tables are whole.');
}

execFileSync('npx', ['tsdown', '--log-level', 'error'], { stdio: 'inherit' });
await compileChild();
try {
  const results: Result[] = [];
  for (const race of RACES.filter(({ work, against }) =>
    pattern.test(`${work} against ${against}`),
  )) {
    if (!isAvailable(race.store)) {
      console.log(`Skipped ${race.work}: set ${race.store.toUpperCase()}_URL.`);
      continue;
    }
    const peers = `bench/peers/${race.store}`;
    if (race.theirs.side.startsWith('emmett') && !existsSync(`${peers}/node_modules`)) {
      execFileSync('npm', ['ci'], { cwd: peers, stdio: 'inherit' });
    }
    const result = await run(race);
    results.push(result);
    console.log(raceRow(result).join(' | '));
  }
  if (values.write && results.length === RACES.length) {
    await fillIn(PAGE, 'races', raceTable(results));
    writeFileSync('docs/performance.svg', chart(results));
  }
  for (const { name, page, measure } of MEASUREMENTS.filter(({ name }) => pattern.test(name))) {
    const content = await measure();
    console.log(`\n${content}`);
    if (values.write) await fillIn(page, name, content);
  }
} finally {
  await dropTemplates();
}
