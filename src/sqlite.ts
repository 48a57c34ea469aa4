export type { SqliteDatabase } from './infra/stores/sqlite/drizzle.js';
export * from './infra/stores/sqlite/schema.js';
export { sqlite, type SqliteOptions } from './infra/stores/sqlite/store.js';
