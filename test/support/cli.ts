import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { build } from 'esbuild';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { WITH_REQUIRE } from './bundled.js';

export const DRIVERS = ['better-sqlite3', 'pg', 'postgres', 'mysql2'];

export interface Outcome {
  code: number | null;
  stdout: string;
  stderr: string;
}

export interface Running {
  child: ChildProcessWithoutNullStreams;
  /** What it has printed so far. */
  output: Outcome;
  ended: Promise<Outcome>;
}

export interface Launch {
  env?: Record<string, string>;
  cwd?: string;
  nodeOptions?: string[];
}

/** The command, bundled into a folder of its own with only `drivers` installed beside it. */
export function installCli(drivers = DRIVERS) {
  let folder = '';
  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), 'aftercommit-cli-'));
    mkdirSync(join(folder, 'node_modules'));
    for (const name of drivers)
      symlinkSync(resolve('node_modules', name), join(folder, 'node_modules', name), 'junction');
    await build({
      entryPoints: ['src/cli/main.ts'],
      outdir: folder,
      outExtension: { '.js': '.mjs' },
      bundle: true,
      splitting: true,
      format: 'esm',
      platform: 'node',
      // The rest is bundled, because loading Drizzle file by file would be most of each run.
      external: DRIVERS,
      banner: WITH_REQUIRE,
    });
  });
  afterAll(() => rmSync(folder, { recursive: true, force: true }));

  function start(args: string[], { env, cwd = folder, nodeOptions = [] }: Launch = {}): Running {
    const child = spawn(process.execPath, [...nodeOptions, join(folder, 'main.mjs'), ...args], {
      cwd,
      env: { ...process.env, DATABASE_URL: undefined, ...env },
    });
    onTestFinished(() => void child.kill('SIGKILL'));
    const output: Outcome = { code: null, stdout: '', stderr: '' };
    child.stdout.setEncoding('utf8').on('data', (text: string) => (output.stdout += text));
    child.stderr.setEncoding('utf8').on('data', (text: string) => (output.stderr += text));
    const ended = once(child, 'close').then(() => ({ ...output, code: child.exitCode }));
    return { child, output, ended };
  }

  const run = (...args: string[]): Promise<Outcome> => start(args).ended;

  /** The lines of a run with --json, which must succeed. */
  async function json<T = Record<string, unknown>>(...args: string[]): Promise<T[]> {
    const { code, stdout, stderr } = await run(...args, '--json');
    if (code !== 0 || stderr !== '') throw new Error(`Exit code ${String(code)}: ${stderr}`);
    return jsonLines<T>(stdout);
  }

  return { start, run, json };
}

export function jsonLines<T = Record<string, unknown>>(text: string): T[] {
  return text
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line) as T);
}

export function scratchFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'aftercommit-test-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}
