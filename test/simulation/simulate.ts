// npm run simulate -- [--from SEED] [--runs N] [--keep-going] [--trace]
import { parseArgs } from 'node:util';
import { createSimulator } from './simulator.js';

const USAGE = 'Usage: npm run simulate -- [--from SEED] [--runs N] [--keep-going] [--trace]';
/** Calls that only look, which would bury the rest. `--trace` shows them too. */
const LOOKS = /^ *[\d.]+ \w* +(?:select|count|now|head|outlook|read|tally)\b(?!.* {2}\[)/;

function readArguments() {
  try {
    const { values } = parseArgs({
      options: {
        from: { type: 'string', default: '1' },
        runs: { type: 'string', default: '1000' },
        'keep-going': { type: 'boolean' },
        trace: { type: 'boolean' },
      },
    });
    if (/^\d{1,9}$/.test(values.from) && /^[1-9]\d{0,8}$/.test(values.runs))
      return { ...values, from: Number(values.from), runs: Number(values.runs) };
  } catch (error) {
    console.error((error as Error).message);
  }
  console.error(USAGE);
  process.exit(2);
}

const { from, runs, 'keep-going': keepGoing, trace: wholeTrace } = readArguments();
const simulate = await createSimulator();
let [passed, failed, virtual] = [0, 0, 0];

for (let seed = from; seed < from + runs && (keepGoing || failed === 0); seed++) {
  const { failure, duration } = await simulate(seed);
  virtual += duration;
  if (wholeTrace || (failure && !keepGoing)) {
    const trace: string[] = [];
    await simulate(seed, trace);
    console.log(trace.filter((line) => wholeTrace || !LOOKS.test(line)).join('\n'));
  }
  if (failure) {
    failed++;
    console.log(`Seed ${seed} failed. ${failure}`);
    if (!keepGoing)
      console.log(`To see all of it: npm run simulate -- --from ${seed} --runs 1 --trace`);
  } else if (++passed % 1000 === 0) {
    console.log(`${passed} seeds have passed.`);
  }
}
console.log(
  `${passed} seeds passed and ${failed} failed: ${Math.round(virtual / 1000)} virtual seconds ` +
    `in ${Math.round(process.uptime())} real ones.`,
);
process.exitCode = failed > 0 ? 1 : 0;
