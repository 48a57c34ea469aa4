// In a process of its own, since the test runner's hooks would slow every promise down.
import { execFile } from 'node:child_process';
import { expect, test } from 'vitest';

/** Each of these has found a fault that few seeds meet. */
const ONCE_FAILED = [405, 857, 988, 1131, 2928, 2960];

function simulate(...args: (string | number)[]): Promise<{ status: unknown; output: string }> {
  const command = ['--import', 'tsx', 'test/simulation/simulate.ts', ...args.map(String)];
  return new Promise((resolve) => {
    execFile(process.execPath, command, { maxBuffer: 2 ** 28 }, (error, stdout, stderr) =>
      resolve({ status: error?.code ?? 0, output: stdout + stderr }),
    );
  });
}

test('the fixed seeds keep every promise', { timeout: 300_000 }, async () => {
  const seeds = ONCE_FAILED.flatMap((seed) => ['--seed', seed]);
  const { status, output } = await simulate('--runs', 250, ...seeds, '--keep-going');
  expect(output).toMatch(/^256 seeds passed and 0 failed/);
  expect(status).toBe(0);
});

test('a seed gives the same trace whatever has run before it, and another seed another', async () => {
  const { output } = await simulate('--runs', 8, '--seed', 7, '--seed', 3, '--trace');
  const traces = output.split(/^(?:Seed \d+|\d+ seeds passed.*)$/m).slice(1, -1);
  expect(new Set(traces.slice(0, 8)).size).toBe(8);
  expect(traces.slice(8)).toEqual([traces[6], traces[2]]);
});

test('arguments that are no numbers are refused', async () => {
  expect(await simulate('--runs', 'many')).toEqual({
    status: 2,
    output: expect.stringContaining('Usage:') as string,
  });
});
