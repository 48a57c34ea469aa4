import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished } from 'vitest';
import { bundled } from './bundled.js';
import type { SqlKind } from './databases.js';

const PROGRAM = fileURLToPath(new URL('store-program.ts', import.meta.url));

/** Starts a task of store-program.ts in a process of its own, and waits until it is ready for `go`. */
export async function startStoreProcess(task: string, kind: SqlKind, address: string) {
  const child = spawn(process.execPath, [bundled(PROGRAM), task, kind, address], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  const exited = once(child, 'exit');
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  const nextLine = async (): Promise<unknown> => (await lines.next()).value;
  expect(await nextLine()).toBe('ready');
  return {
    /** Lets it go on. Gives its last line once it has exited by itself, without an error. */
    async go(): Promise<unknown> {
      child.stdin.end();
      const line = await nextLine();
      expect(await exited).toEqual([0, null]);
      return line;
    },
  };
}
