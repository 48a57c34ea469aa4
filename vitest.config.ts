import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const src = fileURLToPath(new URL('src', import.meta.url));

export default defineConfig({
  resolve: {
    alias: [
      { find: /^aftercommit$/, replacement: `${src}/index.ts` },
      { find: /^aftercommit\/(domain|testing)$/, replacement: `${src}/$1/index.ts` },
      { find: /^aftercommit\/(\w+)$/, replacement: `${src}/$1.ts` },
    ],
  },
  test: {
    include: ['test/**/*.test.ts'],
    globalSetup: 'test/support/announce-skips.ts',
    // Limits on hangs, not on speed: some tests start processes on a busy machine.
    testTimeout: 60_000,
    hookTimeout: 60_000,
    maxWorkers: 3,
  },
});
