export type { PostgresJsDatabaseWithClient } from './infra/stores/postgres/postgres-js/drizzle.js';
export { postgresJs, type PostgresJsOptions } from './infra/stores/postgres/postgres-js/store.js';
export * from './infra/stores/postgres/schema.js';
