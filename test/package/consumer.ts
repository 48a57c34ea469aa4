import { execFile } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';

export const root = resolve(import.meta.dirname, '../..');

/** Gives the standard output, and puts all output in the error if the command fails. */
export async function run(cwd: string, command: string, ...args: string[]): Promise<string> {
  try {
    return (await promisify(execFile)(command, args, { cwd, maxBuffer: 2 ** 26 })).stdout;
  } catch (cause) {
    const { stdout, stderr } = cause as { stdout: string; stderr: string };
    throw new Error(`${command} ${args.join(' ')}\n${stdout}${stderr}`, { cause });
  }
}

export function tool(name: string): string {
  return join(root, 'node_modules/.bin', name);
}

/** A package at the version that this project is tested with. */
export function pinned(name: string): string {
  const manifest = readFileSync(join(root, 'node_modules', name, 'package.json'), 'utf8');
  return `${name}@${(JSON.parse(manifest) as { version: string }).version}`;
}

/** Drizzle's own declarations need skipLibCheck, so ours are checked by asking for their errors. */
export async function typeErrors(
  app: Consumer,
  module: string,
  moduleResolution: string,
  ...rest: string[]
): Promise<string[]> {
  const flags = `--noEmit --strict --target es2022 --module ${module} --moduleResolution ${moduleResolution}`;
  const output = await app
    .run(tool('tsc'), ...flags.split(' '), ...rest)
    .catch((error: unknown) => (error as Error).message);
  return output
    .split('\n')
    .filter((line) => /error TS/.test(line) && !/^node_modules\/(?!aftercommit\/)/.test(line));
}

/** A new user's project: an empty folder, far from this one's node_modules. */
export class Consumer implements Disposable {
  readonly folder = mkdtempSync(join(tmpdir(), 'aftercommit-consumer-'));

  constructor() {
    this.write('package.json', '{ "private": true, "type": "module" }');
  }

  write(name: string, content: string): void {
    writeFileSync(join(this.folder, name), content);
  }

  run(command: string, ...args: string[]): Promise<string> {
    return run(this.folder, command, ...args);
  }

  /** better-sqlite3 gets the binary that this project built, which saves minutes of compiling. */
  async install(...packages: string[]): Promise<void> {
    await this.run('npm', 'install', '--ignore-scripts', '--prefer-offline', ...packages);
    if (!packages.includes(pinned('better-sqlite3'))) return;
    const binary = 'node_modules/better-sqlite3/build/Release/better_sqlite3.node';
    cpSync(join(root, binary), join(this.folder, binary));
  }

  [Symbol.dispose](): void {
    rmSync(this.folder, { recursive: true, force: true });
  }
}
