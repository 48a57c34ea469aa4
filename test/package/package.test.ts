import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { runInNewContext } from 'node:vm';
import { build } from 'esbuild';
import { afterAll, beforeAll, describe, expect, inject, test, vi } from 'vitest';
import { snippetsOf } from '../../scripts/snippets.js';
import { Consumer, pinned, root, run, tool, typeErrors } from './consumer.js';

vi.setConfig({ testTimeout: 900_000, hookTimeout: 900_000 });

const example = snippetsOf(join(root, 'README.md'))[0]!.code;
const OUTPUT = 'committed for Ada\n';
const tarball = inject('tarball');

test('publint and arethetypeswrong find nothing', async () => {
  expect(await run(root, tool('publint'), '--strict', tarball)).toContain('All good');
  expect(await run(root, tool('attw'), tarball)).toContain('No problems found');
});

describe('with only SQLite installed', () => {
  const app = new Consumer();
  beforeAll(async () => {
    await app.install(tarball, ...['drizzle-orm', 'better-sqlite3', '@types/node'].map(pinned));
    app.write('example.ts', example);
  });
  afterAll(() => app[Symbol.dispose]());

  test("the README's first example runs, and the command reads what it stored", async () => {
    expect(
      ['pg', 'mysql2', '@opentelemetry'].filter((name) =>
        existsSync(join(app.folder, 'node_modules', name)),
      ),
    ).toEqual([]);
    expect(await app.run(tool('tsx'), 'example.ts')).toBe(OUTPUT);
    expect(await app.run('node_modules/.bin/aftercommit', 'events', 'shop.db')).toContain(
      'OrderPlaced',
    );
  });

  test('it runs bundled and minified, with its names and migrations', async () => {
    app.write(
      'bundled.ts',
      `${example.replace('shop.db', 'bundled.db')}\nawait orders.get('x').catch((error) => console.log(error.name));`,
    );
    const outfile = join(app.folder, 'bundle.mjs');
    await build({
      entryPoints: [join(app.folder, 'bundled.ts')],
      outfile,
      bundle: true,
      minify: true,
      platform: 'node',
      format: 'esm',
      external: ['better-sqlite3'],
    });
    expect(readFileSync(outfile, 'utf8')).not.toMatch(/from\s*"aftercommit/);
    expect(await app.run('node', outfile)).toBe(`${OUTPUT}ClosedError\n`);
  });

  test('it runs as CommonJS, also on an aggregate from the ESM build', async () => {
    app.write(
      'main.cjs',
      `
      const { createUnitOfWork } = require('aftercommit');
      const { sqlite } = require('aftercommit/sqlite');
      import('aftercommit/domain').then(async ({ EventSourcedAggregate }) => {
        class Bell extends EventSourcedAggregate {
          static type = 'bell';
          initialState() { return 0; }
          evolve(rings) { return rings + 1; }
        }
        const uow = createUnitOfWork({ store: sqlite(':memory:') });
        const bells = uow.repository(Bell);
        await uow.run(() => { const bell = new Bell('b'); bell.record({ type: 'Rang' }); bells.add(bell); });
        console.log('rings: ' + (await bells.get('b')).state);
        await uow.close();
      });`,
    );
    expect(await app.run('node', 'main.cjs')).toBe('rings: 1\n');
  });

  test('it type-checks under nodenext, as ESM and CommonJS, and under bundler', async () => {
    const typed = `
      import { createUnitOfWork } from 'aftercommit';
      import { sqlite } from 'aftercommit/sqlite';
      import { memory } from 'aftercommit/testing';
      import { sql } from 'drizzle-orm';
      const uow = createUnitOfWork({ store: sqlite('a.db') });
      uow.lifecycle.on('commit', (event) => event.duration.toFixed());
      // @ts-expect-error -- the emitter is typed
      uow.lifecycle.on('comit', () => memory());
      void uow.db.run(sql\`select 1\`).then((result) => {
        // @ts-expect-error -- the result is typed, with no @types package for the driver
        result.chnages;
      });`;
    app.write('typed.ts', typed);
    app.write('typed.cts', typed);
    expect(await typeErrors(app, 'nodenext', 'nodenext', 'example.ts', 'typed.ts')).toEqual([]);
    expect(await typeErrors(app, 'nodenext', 'nodenext', 'typed.cts')).toEqual([]);
    expect(await typeErrors(app, 'esnext', 'bundler', 'example.ts', 'typed.ts')).toEqual([]);
  });

  test('the domain bundles for a browser, and runs with no part of Node', async () => {
    const contents = `
      import { AggregateRoot } from 'aftercommit/domain';
      const root = new (class extends AggregateRoot {})('a');
      root.record({ type: 'Made', data: { size: 1n } });
      globalThis.size = root.pendingEvents[0].data.size;`;
    const { outputFiles, metafile } = await build({
      stdin: { contents, resolveDir: app.folder },
      bundle: true,
      write: false,
      metafile: true,
      platform: 'browser',
    });
    expect(
      Object.keys(metafile.inputs).filter(
        (file) => !/<stdin>|node_modules\/aftercommit\/dist/.test(file),
      ),
    ).toEqual([]);
    expect(runInNewContext(`${outputFiles[0]!.text}; size`)).toBe(1n);
  });
});

test.each([
  { entry: 'postgres', store: 'postgres', driver: 'pg' },
  { entry: 'postgres-js', store: 'postgresJs', driver: 'postgres' },
  { entry: 'mysql', store: 'mysql', driver: 'mysql2' },
])(
  'aftercommit/$entry loads and type-checks with only its driver',
  async ({ entry, store, driver }) => {
    using app = new Consumer();
    await app.install(tarball, ...['drizzle-orm', '@types/node', driver].map(pinned));
    const use = `const uow = createUnitOfWork({ store: ${store}('${entry.replace('-js', '')}://127.0.0.1/never-opened') });
    console.log(typeof uow.db.select); void uow.close();`;
    app.write(
      'main.ts',
      `import { createUnitOfWork } from 'aftercommit'; import { ${store} } from 'aftercommit/${entry}'; ${use}`,
    );
    app.write(
      'main.cjs',
      `const { createUnitOfWork } = require('aftercommit'), { ${store} } = require('aftercommit/${entry}'); ${use}`,
    );
    expect(await typeErrors(app, 'nodenext', 'nodenext', 'main.ts')).toEqual([]);
    expect(await typeErrors(app, 'esnext', 'bundler', 'main.ts')).toEqual([]);
    expect(await app.run(tool('tsx'), 'main.ts')).toBe('function\n');
    expect(await app.run('node', 'main.cjs')).toBe('function\n');
  },
);

test('aftercommit, its jobs and its testing tools work with no driver', async () => {
  using app = new Consumer();
  await app.install(tarball, pinned('drizzle-orm'));
  app.write(
    'main.js',
    `import { createUnitOfWork } from 'aftercommit'; import { memory } from 'aftercommit/testing';
    import { job } from 'aftercommit/jobs';
    const uow = createUnitOfWork({ store: memory() });
    const greeting = job(uow, 'greeting');
    greeting.handle(({ data }) => console.log(data));
    await uow.run(() => greeting.schedule('ran'));
    await uow.drain();
    await uow.close();`,
  );
  expect(await app.run('node', 'main.js')).toBe('ran\n');
});

test('the dashboard works as ESM and CommonJS, and nothing else loads its router', async () => {
  using app = new Consumer();
  await app.install(tarball, ...['drizzle-orm', '@types/node'].map(pinned));
  const use = `const handle = dashboard(createUnitOfWork({ store: memory() }), { authorize: () => 'read' });
    void handle(new Request('http://localhost/')).then(({ status }) => console.log(status));`;
  app.write(
    'main.ts',
    `import { createUnitOfWork } from 'aftercommit'; import { memory } from 'aftercommit/testing';
    import { dashboard } from 'aftercommit/dashboard'; ${use}`,
  );
  app.write(
    'main.cjs',
    `const { createUnitOfWork } = require('aftercommit'), { memory } = require('aftercommit/testing');
    const { dashboard } = require('aftercommit/dashboard'); ${use}`,
  );
  expect(await typeErrors(app, 'nodenext', 'nodenext', 'main.ts')).toEqual([]);
  expect(await app.run(tool('tsx'), 'main.ts')).toBe('200\n');
  expect(await app.run('node', 'main.cjs')).toBe('200\n');

  for (const name of ['hono', '@hono'])
    rmSync(join(app.folder, 'node_modules', name), { recursive: true });
  app.write('rest.js', "import 'aftercommit'; import 'aftercommit/jobs';");
  await app.run('node', 'rest.js');
  expect(await app.run('node_modules/.bin/aftercommit', 'ui', '--help')).toContain('--port');
});

test("installed from a git URL, the README's first example runs", async () => {
  using app = new Consumer();
  await app.run('npm', 'install', '--prefer-offline', `git+${pathToFileURL(root).href}`);
  await app.install(pinned('better-sqlite3'));
  app.write('example.ts', example);
  expect(await app.run(tool('tsx'), 'example.ts')).toBe(OUTPUT);
});
