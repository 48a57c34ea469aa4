import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import type * as Library from 'aftercommit';
import { build } from 'esbuild';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import type { Database, SqlKind } from './databases.js';
import { defineRelations } from './drizzle.js';
import { OTHER_DRIVERS } from './sqlite-file.js';

const COMMIT = 'b6f59c8';

/** False in a shallow clone, and beside the Drizzle and the drivers that it does not know. */
export const HAS_RELEASE_ONE =
  !defineRelations &&
  !OTHER_DRIVERS &&
  spawnSync('git', ['cat-file', '-e', `${COMMIT}:src`]).status === 0;

type Bundle = typeof Library & Record<SqlKind, (address: string) => Library.Store>;

/** The real release 1, built from the repository's history. Gives the function that opens it. */
export function releaseOne() {
  let folder = '';
  let bundle: Bundle;
  beforeAll(async () => {
    if (!HAS_RELEASE_ONE) return;
    folder = mkdtempSync(join(tmpdir(), 'aftercommit-release-'));
    symlinkSync(resolve('node_modules'), join(folder, 'node_modules'), 'junction');
    const input = execFileSync('git', ['archive', COMMIT, 'src'], { maxBuffer: 1e8 });
    execFileSync('tar', ['-x', '-C', folder], { input });
    const stores = ['sqlite', 'postgres', 'mysql'].map(
      (name) => `export { ${name} } from './src/${name}.ts';`,
    );
    const outfile = join(folder, 'release.mjs');
    await build({
      stdin: { contents: `export * from './src/index.ts'; ${stores.join('')}`, resolveDir: folder },
      outfile,
      bundle: true,
      keepNames: true,
      format: 'esm',
      platform: 'node',
      packages: 'external',
    });
    bundle = (await import(outfile)) as Bundle;
  });
  afterAll(() => folder && rmSync(folder, { recursive: true, force: true }));

  const open = (
    { kind, address }: Database,
    wrap = (store: Library.Store) => store,
  ): Library.UnitOfWork => {
    const store = wrap(bundle[kind](address));
    const uow = bundle.createUnitOfWork({ store, onError: () => undefined });
    onTestFinished(() => uow.close({ timeout: 1000 }));
    return uow;
  };
  return Object.assign(open, { library: (): typeof Library => bundle });
}
