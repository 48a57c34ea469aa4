export type {
  PostgresDatabase,
  PostgresDatabaseWithClient,
} from './infra/stores/postgres/pg/driver-types.js';
export * from './infra/stores/postgres/schema.js';
export { postgres, type PostgresOptions } from './infra/stores/postgres/pg/store.js';
