import { parseArgs } from 'node:util';
import { createSimulator } from './simulator.js';

const USAGE = `Usage: npm run simulate -- [options]
  --from SEED    The first seed. Default 1.
  --runs N       How many seeds to run from there. Default 1000.
  --seed SEED    A further seed. It may be given several times.
  --keep-going   Lists every seed that fails, and does not stop at the first to print its trace.
  --trace        Prints every seed's trace, with the calls that only read.`;
/** Calls that only read and met no fault. They would bury the rest of a trace. */
const READS = /^ *[\d.]+ \w* +(?:select|count|now|head|outlook|read|tally)\b(?!.* {2}\[)/;

function readArguments() {
  try {
    const { values } = parseArgs({
      options: {
        from: { type: 'string', default: '1' },
        runs: { type: 'string', default: '1000' },
        seed: { type: 'string', multiple: true, default: [] },
        'keep-going': { type: 'boolean', default: false },
        trace: { type: 'boolean', default: false },
      },
    });
    const [from = 0, runs = 0, ...further] = [values.from, values.runs, ...values.seed].map(
      (text) => {
        if (!/^\d{1,9}$/.test(text))
          throw new Error(`${JSON.stringify(text)} is not a whole number.`);
        return Number(text);
      },
    );
    return { from, runs, further, keepGoing: values['keep-going'], tracesAll: values.trace };
  } catch (error) {
    console.error(`${(error as Error).message}\n${USAGE}`);
    process.exit(2);
  }
}

const { from, runs, further, keepGoing, tracesAll } = readArguments();
const simulate = await createSimulator();
let [passed, failed, virtual] = [0, 0, 0];

for (let index = 0; index < runs + further.length && (keepGoing || failed === 0); index++) {
  const seed = index < runs ? from + index : further[index - runs]!;
  const trace: string[] = [];
  const { failure, duration } = await simulate(seed, tracesAll ? trace : undefined);
  virtual += duration;
  if (tracesAll) {
    console.log(`Seed ${seed}\n${trace.join('\n')}`);
  } else if (failure && !keepGoing) {
    await simulate(seed, trace);
    console.log(trace.filter((line) => !READS.test(line)).join('\n'));
    console.log(`With the reads too: npm run simulate -- --from ${seed} --runs 1 --trace`);
  }
  if (failure) {
    failed++;
    console.log(`Seed ${seed} failed. ${failure}`);
  } else if (++passed % 1000 === 0) {
    console.log(`${passed} seeds have passed.`);
  }
}
console.log(
  `${passed} seeds passed and ${failed} failed: ${Math.round(virtual / 1000)} virtual seconds ` +
    `in ${Math.round(process.uptime())} real ones.`,
);
process.exitCode = failed > 0 ? 1 : 0;
