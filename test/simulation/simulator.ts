// Bundles the scenario with the library's real source, and with stand-ins for all that Node would
// decide: timers, clocks and random numbers.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { compileFunction } from 'node:vm';
import { build } from 'esbuild';
import type { Outcome, runScenario } from './scenario.js';

const HERE = fileURLToPath(new URL('.', import.meta.url));
const PLATFORM = join(HERE, 'platform');
const STAND_INS: Record<string, string | undefined> = {
  'node:async_hooks': 'async-hooks.ts',
  'node:crypto': 'system.ts',
  'node:os': 'system.ts',
  'node:perf_hooks': 'system.ts',
  'node:timers': 'timers.ts',
  'node:timers/promises': 'timers-promises.ts',
};
const FIRST_EPOCH = Date.UTC(2030, 0, 1);
/** Longer than any run. */
const TIME_PER_SEED_MS = 600_000;

/** @param trace Gets a line for everything that happens. */
export type Simulate = (seed: number, trace?: string[]) => Promise<Outcome>;

export async function createSimulator(): Promise<Simulate> {
  const { outputFiles } = await build({
    entryPoints: [join(HERE, 'scenario.ts')],
    bundle: true,
    write: false,
    format: 'cjs',
    platform: 'node',
    target: 'node20',
    inject: [join(PLATFORM, 'globals.ts')],
    plugins: [
      {
        name: 'platform',
        setup: (bundler) =>
          bundler.onResolve({ filter: /^node:/ }, ({ path, importer }) => {
            const standIn = importer.startsWith(PLATFORM) ? undefined : STAND_INS[path];
            return standIn ? { path: join(PLATFORM, standIn) } : undefined;
          }),
      },
    ],
  });
  const evaluate = compileFunction(outputFiles[0]!.text, ['module', 'require'], {
    filename: 'simulation',
  }) as (module: object, require: unknown) => void;

  const module = { exports: { runScenario: undefined as unknown as typeof runScenario } };
  let lastEpoch = Infinity;
  return (seed, trace) => {
    const epoch = FIRST_EPOCH + (seed % 1_000_000) * TIME_PER_SEED_MS;
    // Job ids remember the last time that they saw, so the clock may go back only in a fresh copy.
    if (epoch <= lastEpoch) evaluate(module, createRequire(import.meta.url));
    lastEpoch = epoch;
    return module.exports.runScenario(seed, epoch, trace);
  };
}
