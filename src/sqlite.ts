export type { SqliteDatabase } from './infra/stores/sqlite/drizzle.js';
export * from './infra/stores/sqlite/schema.js';
export { sqlite, type SqliteOptions } from './infra/stores/sqlite/drivers/better-sqlite3.js';
