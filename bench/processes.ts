import { fork } from 'node:child_process';
import { once } from 'node:events';
import { build } from 'esbuild';
import type { Request } from './child.js';
import type { Setting } from './side.js';

const FOLDER = 'temp/bench';

/** Compiled ahead, and against the built package: a TypeScript loader would slow the sides down. */
export async function compileChild(): Promise<void> {
  await build({
    entryPoints: ['bench/child.ts'],
    outdir: FOLDER,
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    packages: 'external',
    tsconfigRaw: {},
  });
}

export class Child {
  readonly #process = fork(`${FOLDER}/child.js`, {
    execArgv: [
      '--expose-gc',
      ...(process.env.PROFILE ? ['--cpu-prof', `--cpu-prof-dir=${FOLDER}`] : []),
    ],
  });
  readonly #exit = once(this.#process, 'exit');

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
