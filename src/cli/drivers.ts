// Everything here is loaded when it is needed, since each driver is optional.
import type { Inspection } from '../infra/stores/sql/inspection.js';
import type { Migrations } from '../infra/stores/sql/migrations.js';
import type { Dialect } from './address.js';
import { CommandError } from './errors.js';

interface Loader {
  /** By package, the preferred one first. Nothing if the runtime lacks it. */
  readonly drivers: Readonly<Record<string, () => Promise<Inspection | undefined>>>;
  /** What to do if there is none. */
  readonly advice: string;
  /** Needs no driver. */
  migrations(): Promise<{ MIGRATIONS: Migrations }>;
}

const sqlite = () => import('../infra/stores/sqlite/inspection.js');
const postgres = () => import('../infra/stores/postgres/inspection.js');

const LOADERS: Readonly<Record<Dialect, Loader>> = {
  sqlite: {
    drivers: {
      async 'better-sqlite3'() {
        const { driver } = await import('../infra/stores/sqlite/drivers/better-sqlite3.js');
        return (await sqlite()).inspectionOn(driver);
      },
      async 'node:sqlite'() {
        const driver = (await import('../infra/stores/sqlite/drivers/node-sqlite.js')).loadDriver();
        return driver && (await sqlite()).inspectionOn(driver);
      },
    },
    advice: 'Install it with `npm install better-sqlite3`, or use Node 22.16 or later.',
    migrations: () => import('../infra/stores/sqlite/migrations.generated.js'),
  },
  postgres: {
    drivers: {
      async pg() {
        const store = await import('../infra/stores/postgres/pg/store.js');
        return (await postgres()).inspectionOn(store.postgres);
      },
      async postgres() {
        const store = await import('../infra/stores/postgres/postgres-js/store.js');
        return (await postgres()).inspectionOn(store.postgresJs);
      },
    },
    advice: 'Install it with `npm install pg`, or postgres.js with `npm install postgres`.',
    migrations: () => import('../infra/stores/postgres/migrations.generated.js'),
  },
  mysql: {
    drivers: {
      mysql2: async () => (await import('../infra/stores/mysql/inspection.js')).inspection,
    },
    advice: 'Install it with `npm install mysql2`.',
    migrations: () => import('../infra/stores/mysql/migrations.generated.js'),
  },
};

export async function migrationsOf(dialect: Dialect): Promise<Migrations> {
  return (await LOADERS[dialect].migrations()).MIGRATIONS;
}

/** On whichever driver is installed. */
export async function inspectionOf(dialect: Dialect): Promise<Inspection> {
  const { drivers, advice } = LOADERS[dialect];
  for (const [name, load] of Object.entries(drivers)) {
    try {
      const inspection = await load();
      if (inspection) return inspection;
    } catch (error) {
      const { code, message } = error as NodeJS.ErrnoException;
      if (code !== 'ERR_MODULE_NOT_FOUND' || !message.includes(`'${name}'`)) throw error;
    }
  }
  throw new CommandError(
    `This database needs the package ${Object.keys(drivers)[0] ?? ''}, which is not installed beside ` +
      `aftercommit. ${advice}`,
  );
}
