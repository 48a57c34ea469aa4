import { type ChildProcess, spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';
import { bundled } from '../support/bundled.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

export interface Ending {
  code: number | null;
  signal: NodeJS.Signals | null;
  stdout: string;
  stderr: string;
}

/** A Node process of a test's own. */
export class Program {
  readonly ended: Promise<Ending>;
  readonly #child: ChildProcess;
  #stdout = '';

  constructor(args: string[], env: Record<string, string> = {}) {
    const child = spawn(process.execPath, args, { cwd: ROOT, env: { ...process.env, ...env } });
    let stderr = '';
    child.stdout.setEncoding('utf8').on('data', (text: string) => (this.#stdout += text));
    child.stderr.setEncoding('utf8').on('data', (text: string) => (stderr += text));
    this.#child = child;
    this.ended = new Promise((resolve) =>
      child.on('close', (code, signal) => resolve({ code, signal, stdout: this.#stdout, stderr })),
    );
  }

  /** Resolves with the first match in its output, and rejects if it ends without one. */
  prints(pattern: RegExp): Promise<string> {
    return new Promise((resolve, reject) => {
      const look = () => {
        const match = pattern.exec(this.#stdout);
        if (match) resolve(match[0]);
      };
      look();
      this.#child.stdout!.on('data', look);
      void this.ended.then(({ stdout, stderr }) =>
        reject(new Error(`It ended without printing ${String(pattern)}:\n${stdout}${stderr}`)),
      );
    });
  }

  /** The address that a server announces. */
  url(): Promise<string> {
    return this.prints(/http:\/\/127\.0\.0\.1:\d+(?=\n)/);
  }

  kill(signal: NodeJS.Signals = 'SIGKILL'): Promise<Ending> {
    this.#child.kill(signal);
    return this.ended;
  }
}

/** Starts a file under examples/, and ends it with the test. */
export function startExample(file: string, args: string[] = [], env?: Record<string, string>) {
  const source = join('examples', file);
  // A demo is run as its reader would run it, and may start its other files.
  const start = file.endsWith('demo.ts') ? ['--import', 'tsx', source] : [bundled(source)];
  const program = new Program([...start, ...args], env);
  onTestFinished(async () => {
    await program.kill();
  });
  return program;
}

export function scratchFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'aftercommit-example-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Sends JSON, or a string as it is; without a body, it is a GET. */
export async function call(url: string, body?: unknown, headers: Record<string, string> = {}) {
  const response = await fetch(url, {
    method: body === undefined ? 'GET' : 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body: typeof body === 'string' ? body : JSON.stringify(body),
  });
  return {
    status: response.status,
    headers: Object.fromEntries(response.headers),
    body: (await response.json()) as Record<string, unknown>,
  };
}
