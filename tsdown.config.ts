import { defineConfig } from 'tsdown';

export default defineConfig({
  entry: {
    index: 'src/index.ts',
    domain: 'src/domain/index.ts',
    sqlite: 'src/sqlite.ts',
    postgres: 'src/postgres.ts',
    mysql: 'src/mysql.ts',
    testing: 'src/testing/index.ts',
  },
  format: ['esm', 'cjs'],
  target: 'node20.19',
  tsconfig: 'tsconfig.src.json',
  dts: true,
});
