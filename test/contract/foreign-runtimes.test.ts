import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { compileFunction, createContext, runInNewContext } from 'node:vm';
import { InvalidEventError } from 'aftercommit';
import { build } from 'esbuild';
import { expect, onTestFinished, test, vi } from 'vitest';
import { deepFreeze } from '../../src/testing/deep-freeze.js';
import type { run } from '../support/bundled-program.js';
import { freePort, onPort } from '../support/cutting-proxy.js';
import { Counter } from '../support/domain.js';
import { onStores } from '../support/harness.js';

let bundle: Promise<string> | undefined;

async function minified(): Promise<string> {
  const { outputFiles } = await build({
    entryPoints: [fileURLToPath(new URL('../support/bundled-program.ts', import.meta.url))],
    bundle: true,
    minify: true,
    platform: 'node',
    external: ['better-sqlite3', 'pg-native'],
    write: false,
  });
  return outputFiles[0]!.text;
}

/** As under Jest, the program has built-ins of its own, while Node's modules have the outer ones. */
async function load(realm: 'this' | 'another'): Promise<typeof run> {
  const inner = new Set(runInNewContext('Object.getOwnPropertyNames(globalThis)') as string[]);
  const ofNode = Object.getOwnPropertyNames(globalThis).filter((name) => !inner.has(name));
  const globals = Object.fromEntries(ofNode.map((name) => [name, Reflect.get(globalThis, name)]));
  const parsingContext = realm === 'another' ? createContext(globals) : undefined;
  const module = { exports: {} as { run: typeof run } };
  const start = compileFunction(await (bundle ??= minified()), ['module', 'require'], {
    parsingContext,
  });
  start.call(undefined, module, createRequire(import.meta.url));
  return module.exports.run;
}

onStores({ sql: true }, (h) => {
  test.each(['this', 'another'] as const)('a minified bundle works in %s realm', async (realm) => {
    const data = { at: new Date(5), bytes: Buffer.from('ab'), tags: new Set([[1]]) };
    const result = await (await load(realm))(h.database.kind, h.database.address, data);
    expect(structuredClone(result)).toEqual([structuredClone(data), 'UNIQUE_VIOLATION']);
  });
});

onStores({ server: true }, (h) => {
  test('a refused connection is known for what it is, though its error is of another realm', async () => {
    const closed = onPort(h.database.address, await freePort());
    expect([...(await (await load('another'))(h.database.kind, closed, {}))]).toEqual([
      'CONNECTION_LOST',
    ]);
  });
});

onStores({}, (h) => {
  test('dates are dates, whether made before, under or recorded after fake timers', async () => {
    const { uow, counters } = h.open();
    const record = (id: string, data: unknown) =>
      uow.run(() => {
        const counter = new Counter(id);
        counter.note(data);
        counters.add(counter);
      });
    const real = new Date(1);
    onTestFinished(() => void vi.useRealTimers());
    vi.useFakeTimers({ now: 2, toFake: ['Date'] });
    const faked = new Date();
    await record('under', [real, faked]);
    vi.useRealTimers();
    await record('after', [real, faked]);
    for (const id of ['under', 'after'])
      expect((await counters.history(id))[0]?.data).toEqual([new Date(1), new Date(2)]);
  });
});

test('a subclass is refused even if it has its built-in’s name', () => {
  const lookAlikes = runInNewContext(`[
    new (class Date extends globalThis.Date {})(),
    new (class Map extends globalThis.Map {})(),
    new (class Buffer extends Uint8Array {})(),
  ]`) as unknown[];
  for (const value of lookAlikes)
    expect(() => new Counter('c').note(value)).toThrow(InvalidEventError);
});

test('a state’s maps, sets and dates are frozen though they are of another realm', () => {
  type State = [Map<number, number[]>, Set<number>, Date];
  const [map, set, date] = deepFreeze(
    runInNewContext('[new Map([[1, []]]), new Set(), new Date()]') as State,
  );
  for (const change of [() => map.get(1)!.push(1), () => set.add(1), () => date.setUTCHours(1)])
    expect(change).toThrow(/frozen|not extensible/);
});
