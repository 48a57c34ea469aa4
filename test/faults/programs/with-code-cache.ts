// Runs the bundled program.cjs beside it with V8's code cache, which Node 20 does not keep by itself.
// Compiling is otherwise most of what a short life costs.
import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { Script } from 'node:vm';

/** By then the functions that this role needs have been compiled. */
const WARM_AFTER_MS = 2000;

const folder = dirname(process.argv[1]!);
const filename = join(folder, 'program.cjs');
const { role } = JSON.parse(process.argv[2]!) as { role: string };
const cache = join(folder, `${role}.cache`);
const cachedData = existsSync(cache) ? readFileSync(cache) : undefined;
const source = `(require, exports, __filename, __dirname) => {${readFileSync(filename, 'utf8')}\n}`;
const script = new Script(source, { filename, cachedData });

if (!cachedData) {
  setTimeout(() => {
    // Renamed into place, because this process may be killed halfway.
    writeFileSync(`${cache}.${process.pid}`, script.createCachedData());
    renameSync(`${cache}.${process.pid}`, cache);
  }, WARM_AFTER_MS).unref();
}

const run = script.runInThisContext() as (...parameters: unknown[]) => void;
run(createRequire(filename), {}, filename, folder);
