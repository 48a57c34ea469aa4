export { nodeSqlite, type NodeSqliteOptions } from './infra/stores/sqlite/drivers/node-sqlite.js';
export type { SqliteDatabase } from './infra/stores/sqlite/drizzle.js';
export * from './infra/stores/sqlite/schema.js';
