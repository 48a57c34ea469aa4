import { defineConfig } from 'tsdown';

const entry = {
  index: 'src/index.ts',
  domain: 'src/domain/index.ts',
  sqlite: 'src/sqlite.ts',
  'node-sqlite': 'src/node-sqlite.ts',
  postgres: 'src/postgres.ts',
  'postgres-js': 'src/postgres-js.ts',
  mysql: 'src/mysql.ts',
  testing: 'src/testing/index.ts',
  jobs: 'src/jobs.ts',
  dashboard: 'src/dashboard.ts',
  otel: 'src/otel.ts',
};

const shared = {
  target: 'node20.19',
  tsconfig: 'tsconfig.src.json',
  // Jest needs the CommonJS build, and the time in plugins is that of writing the declarations.
  checks: { legacyCjs: false, pluginTimings: false },
};

export default defineConfig([
  { ...shared, format: 'esm', entry: { ...entry, cli: 'src/cli/main.ts' }, dts: true },
  { ...shared, format: 'cjs', entry, dts: true },
]);
