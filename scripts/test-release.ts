// Runs the first release's contract and type tests, exactly as they were, against the present source,
// so that an edit to a test cannot hide a break. Further arguments go to vitest.
import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, rmSync, symlinkSync } from 'node:fs';
import { resolve } from 'node:path';

const RELEASE = 'b6f59c8';
const FOLDER = 'temp/release';

/** Tests that pinned a wrong result, by a part of their names, each with the reason. */
const LEFT_OUT: Record<string, string> = {};

rmSync(FOLDER, { recursive: true, force: true });
mkdirSync(FOLDER, { recursive: true });
const archive = execFileSync('git', ['archive', RELEASE, 'test', 'vitest.config.ts'], {
  maxBuffer: 2 ** 30,
});
execFileSync('tar', ['x'], { cwd: FOLDER, input: archive });
for (const path of ['src', 'drizzle', 'package.json', 'tsconfig.json'])
  cpSync(path, `${FOLDER}/${path}`, { recursive: true });
symlinkSync(resolve('node_modules'), `${FOLDER}/node_modules`, 'junction');

for (const [name, reason] of Object.entries(LEFT_OUT))
  console.log(`Left out: "${name}". ${reason}`);
const names = Object.keys(LEFT_OUT).map((name) => name.replace(/[^\w ]/g, '\\$&'));
const given = process.argv.slice(2);
const { status } = spawnSync(
  resolve('node_modules/.bin/vitest'),
  [
    'run',
    ...(given.length > 0 ? given : ['test/contract', 'test/types']),
    ...(names.length > 0 ? ['-t', `^(?!.*(?:${names.join('|')}))`] : []),
  ],
  { cwd: FOLDER, stdio: 'inherit' },
);
process.exitCode = status ?? 1;
