import { defineConfig } from 'drizzle-kit';

const DIALECTS = { sqlite: 'sqlite', postgres: 'postgresql', mysql: 'mysql' } as const;

// drizzle-kit takes one dialect at a time; `npm run migrations` goes through all three.
const store = (process.env.STORE ?? 'sqlite') as keyof typeof DIALECTS;

export default defineConfig({
  dialect: DIALECTS[store],
  schema: `./src/infra/stores/${store}/schema.ts`,
  out: `./drizzle/${store}`,
});
