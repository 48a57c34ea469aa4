import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { buildSync } from 'esbuild';

/** Inside the project, so that a program finds the one package that cannot be bundled. */
export const PROGRAMS = resolve('temp/programs');

/** For the CommonJS packages in a bundle that is an ES module. */
export const WITH_REQUIRE = {
  js: "const require = process.getBuiltinModule('node:module').createRequire(import.meta.url);",
};

const built = new Map<string, string>();

/** A program as one file. Loading its source file by file would be most of each run. */
export function bundled(source: string): string {
  let outfile = built.get(source);
  if (outfile) return outfile;
  mkdirSync(PROGRAMS, { recursive: true });
  outfile = join(mkdtempSync(join(PROGRAMS, 'one-')), `${basename(source, '.ts')}.mjs`);
  buildSync({
    entryPoints: [source],
    outfile,
    bundle: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    external: ['better-sqlite3', 'pg-native'],
    banner: WITH_REQUIRE,
  });
  built.set(source, outfile);
  return outfile;
}

/** Vitest calls this once all tests have run. */
export function teardown(): void {
  rmSync(PROGRAMS, { recursive: true, force: true });
}
