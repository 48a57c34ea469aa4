// Runs each release's contract and type tests, exactly as they were, against the present source, so
// that an edit to a test cannot hide a break. A commit among the arguments chooses one release, and
// the other arguments go to vitest.
import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, rmSync, symlinkSync } from 'node:fs';
import { resolve } from 'node:path';

interface Release {
  readonly commit: string;
  /** What its tests import, besides the source. */
  readonly needs: readonly string[];
  /** Tests that pin a wrong or needlessly unknown result, by a part of their names, with the reason. */
  readonly leftOut: Readonly<Record<string, string>>;
}

const LOOKED_INTO = 'A lost answer is now looked into, and the callers get their results.';

const RELEASES: readonly Release[] = [
  { commit: 'b6f59c8', needs: [], leftOut: {} },
  {
    commit: '3bebaa0',
    needs: ['examples'],
    leftOut: {
      'a pooler that says so may have passed the COMMIT on, so the outcome is unknown': LOOKED_INTO,
      'if the server ends it during the COMMIT, the outcome is unknown': LOOKED_INTO,
      'if the answer is lost, the outcome is unknown, and nothing is written twice': LOOKED_INTO,
    },
  },
];

function passes({ commit, needs, leftOut }: Release, args: readonly string[]): boolean {
  const folder = resolve('temp/release');
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const archive = execFileSync('git', ['archive', commit, 'test', 'vitest.config.ts', ...needs], {
    maxBuffer: 2 ** 30,
  });
  execFileSync('tar', ['x'], { cwd: folder, input: archive });
  for (const path of ['src', 'drizzle', 'package.json', 'tsconfig.json'])
    cpSync(path, `${folder}/${path}`, { recursive: true });
  symlinkSync(resolve('node_modules'), `${folder}/node_modules`, 'junction');

  console.log(`== The tests of ${commit}`);
  for (const [name, reason] of Object.entries(leftOut))
    console.log(`Left out: "${name}". ${reason}`);
  const names = Object.keys(leftOut).map((name) => name.replace(/[^\w ]/g, '\\$&'));
  // Some tests build an earlier release from the history, and take their folder for the root.
  const history = execFileSync('git', ['rev-parse', '--absolute-git-dir'], { encoding: 'utf8' });
  const env = { ...process.env, GIT_DIR: history.trim(), GIT_WORK_TREE: folder };
  const { status } = spawnSync(
    resolve('node_modules/.bin/vitest'),
    [
      'run',
      ...(args.length > 0 ? args : ['test/contract', 'test/types']),
      ...(names.length > 0 ? ['-t', `^(?!.*(?:${names.join('|')}))`] : []),
    ],
    { cwd: folder, env, stdio: 'inherit' },
  );
  return status === 0;
}

const given = process.argv.slice(2);
const chosen = RELEASES.filter(({ commit }) => given.includes(commit));
const rest = given.filter((arg) => !chosen.some(({ commit }) => commit === arg));
for (const release of chosen.length > 0 ? chosen : RELEASES)
  if (!passes(release, rest)) process.exitCode = 1;
