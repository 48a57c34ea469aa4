export type { MysqlDatabase } from './infra/stores/mysql/drizzle.js';
export * from './infra/stores/mysql/schema.js';
export { mysql, type MysqlOptions } from './infra/stores/mysql/store.js';
