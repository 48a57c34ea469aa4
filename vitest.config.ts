import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { SkipReporter } from './test/support/skip-reporter.js';

const src = fileURLToPath(new URL('src', import.meta.url));
// These install from the registry, so they have a command of their own.
const packaged = process.env.npm_lifecycle_event === 'test:package';
const { POSTGRES_URL, MYSQL_URL, REQUIRE_SERVERS } = process.env;
// A bare `npm test` with no set-up is kept under two minutes. The fault tests wait out real leases.
const quick =
  process.argv.slice(2).join() === 'run' && !(POSTGRES_URL || MYSQL_URL || REQUIRE_SERVERS);

export default defineConfig({
  resolve: {
    alias: [
      { find: /^aftercommit$/, replacement: `${src}/index.ts` },
      { find: /^aftercommit\/(domain|testing)$/, replacement: `${src}/$1/index.ts` },
      { find: /^aftercommit\/([\w-]+)$/, replacement: `${src}/$1.ts` },
    ],
  },
  test: {
    include: ['test/**/*.test.ts', 'examples/orders/*.test.ts'],
    exclude: packaged ? [] : ['test/package/**', ...(quick ? ['test/faults/**'] : [])],
    globalSetup: packaged ? ['test/package/pack.ts'] : ['test/support/bundled.ts'],
    reporters: ['default', new SkipReporter(quick)],
    // Limits on hangs, not on speed: some tests start processes on a busy machine.
    testTimeout: 60_000,
    hookTimeout: 60_000,
    maxWorkers: quick ? 4 : 3,
    // Loading the source and the drivers again for each file would take longer than most of its tests.
    isolate: false,
  },
});
