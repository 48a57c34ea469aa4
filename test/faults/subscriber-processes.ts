import { type ChildProcessByStdio, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import type { Readable, Writable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { build, type InlineConfig } from 'tsdown';
import type { Job, Message } from './subscriber-program.js';

const here = (path: string) => fileURLToPath(new URL(path, import.meta.url));

/** One run of subscriber-program.ts. */
export class Child {
  /** Gives the exit code or the signal, once all that it printed has been read. */
  readonly ended: Promise<number | string>;
  readonly #process: ChildProcessByStdio<Writable, Readable, null>;
  readonly #lines;
  readonly #messages: Message[] = [];

  constructor(program: string, job: Job) {
    const flags = job.heap ? [`--max-old-space-size=${job.heap}`] : [];
    this.#process = spawn(process.execPath, [...flags, program, JSON.stringify(job)], {
      stdio: ['pipe', 'pipe', 'inherit'],
      // Node would read all certificates at each start, and the program needs none.
      env: { ...process.env, NODE_EXTRA_CA_CERTS: undefined },
    });
    this.#lines = createInterface(this.#process.stdout).on('line', (line) => {
      const message = JSON.parse(line) as Message;
      this.#messages.push(message);
      this.#lines.emit(`said ${message[0]}`);
    });
    this.ended = once(this.#process, 'close').then(
      ([code, signal]) => (signal ?? code) as number | string,
    );
  }

  said(what: Message[0]): string[] {
    return this.#messages.filter(([kind]) => kind === what).map(([, detail]) => detail);
  }

  /** Resolves when it next says this. */
  next(what: Message[0]): Promise<unknown> {
    return once(this.#lines, `said ${what}`);
  }

  tell(): void {
    this.#process.stdin.write('\n');
  }

  signal(signal: NodeJS.Signals): void {
    this.#process.kill(signal);
  }

  /** Freezes it for a while. It may be killed meanwhile. */
  pause(duration: number): void {
    this.signal('SIGSTOP');
    setTimeout(() => this.signal('SIGCONT'), duration).unref();
  }

  kill(): Promise<number | string> {
    this.signal('SIGKILL');
    return this.ended;
  }
}

/** Bundles the program, because loading it from source takes most of the time of a short life. */
export async function prepareProgram() {
  const folder = mkdtempSync(join(tmpdir(), 'aftercommit-program-'));
  symlinkSync(here('../../node_modules'), join(folder, 'node_modules'));
  const options = {
    config: false,
    cwd: here('../..'),
    format: 'cjs',
    outputOptions: { codeSplitting: false },
    outDir: folder,
    clean: false,
    dts: false,
    logLevel: 'error',
    deps: { alwaysBundle: [/^(aftercommit|drizzle-orm|pg|mysql2|postgres|mitt|croner)(\/|$)/] },
  } satisfies InlineConfig;
  await build({ ...options, entry: { program: here('subscriber-program.ts') } });
  await build({ ...options, entry: { start: here('programs/with-code-cache.ts') } });
  return {
    start: (job: Job) => new Child(join(folder, 'start.cjs'), job),
    remove: () => rmSync(folder, { recursive: true, force: true }),
  };
}

export type Program = Awaited<ReturnType<typeof prepareProgram>>;
