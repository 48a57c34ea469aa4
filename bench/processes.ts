import { execFileSync, execSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { resolve } from 'node:path';
import { build } from 'esbuild';
import type { Request } from './child.js';
import type { Setting } from './side.js';

const FOLDER = 'temp/bench';

/** Unpacks another commit, to race against. Gives its folder. */
export function checkOut(commit: string): string {
  const folder = 'temp/against';
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const input = execFileSync('git', ['archive', '--end-of-options', commit], {
    maxBuffer: 2 ** 30,
  });
  execSync('tar x', { cwd: folder, input });
  return folder;
}

/** Installs the libraries that are raced on a store, unless that has been done. */
export function installPeers(store: Setting['store']): void {
  const cwd = `bench/peers/${store}`;
  const { dependencies } = JSON.parse(readFileSync(`${cwd}/package.json`, 'utf8')) as {
    dependencies: object;
  };
  if (Object.keys(dependencies).every((name) => existsSync(`${cwd}/node_modules/${name}`))) return;
  execFileSync('npm', ['ci'], { cwd, stdio: 'inherit' });
}

/** Compiled ahead, and against the built package: a TypeScript loader would slow the sides down. */
export async function compileChild(checkout = '.'): Promise<void> {
  // A checkout of its own needs no declarations, and has no tools of its own.
  const flags = ['--log-level', 'error', ...(checkout === '.' ? [] : ['--no-dts'])];
  execFileSync(resolve('node_modules/.bin/tsdown'), flags, { cwd: checkout, stdio: 'inherit' });
  await build({
    entryPoints: ['bench/child.ts'],
    outdir: `${checkout}/${FOLDER}`,
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    packages: 'external',
    tsconfigRaw: {},
  });
}

export class Child {
  readonly #process;
  readonly #exit;

  constructor(checkout = '.', execPath?: string) {
    const profile = process.env.PROFILE ? ['--cpu-prof', `--cpu-prof-dir=${FOLDER}`] : [];
    this.#process = fork(`${checkout}/${FOLDER}/child.js`, {
      execPath,
      execArgv: ['--expose-gc', ...profile],
    });
    this.#exit = once(this.#process, 'exit');
  }

  async ask<T>(request: Request): Promise<T> {
    this.#process.send(request);
    const died = this.#exit.then(() => Promise.reject(new Error('A benchmark process died.')));
    const [reply] = (await Promise.race([once(this.#process, 'message'), died])) as [{ value: T }];
    return reply.value;
  }

  async end(): Promise<void> {
    if (this.#process.connected) this.#process.disconnect();
    await this.#exit;
  }
}

export async function probe(name: string, setting: Setting): Promise<Record<string, number>> {
  const child = new Child();
  try {
    return await child.ask({ do: 'probe', name: `probes.${name}`, setting });
  } finally {
    await child.end();
  }
}
