import { statSync } from 'node:fs';
import { ignore } from '../infra/support/async.js';
import { SchemaVersionError } from '../infra/support/errors.js';
import type { Session } from '../infra/stores/port.js';
import type { Access, Inspection } from '../infra/stores/sql/inspection.js';
import type { Store } from '../infra/stores/store.js';
import { Log } from '../infra/log/log.js';
import type { Subscriptions } from '../infra/subscriptions/types.js';
import type { ErrorListener } from '../infra/transaction/callbacks/reporter.js';
import { createUnitOfWork } from '../infra/unit-of-work/create.js';
import { servicesOf } from '../infra/unit-of-work/services.js';
import type { UnitOfWork } from '../infra/unit-of-work/unit-of-work.js';
import type { Address } from './address.js';
import { inspectionOf } from './drivers.js';
import { CommandError } from './errors.js';

const IF_THERE = { throwIfNoEntry: false } as const;

export interface Database {
  readonly uow: UnitOfWork;
  readonly session: Session;
  readonly inspection: Inspection;
  readonly log: Log;
  readonly subscriptions: Subscriptions;
}

export async function storeAt(address: Address, access: Access): Promise<Store> {
  return (await inspectionOf(address.dialect)).store(address.location, access);
}

export function isMissingFile({ dialect, location }: Address): boolean {
  return dialect === 'sqlite' && !statSync(location, IF_THERE);
}

/** Runs `work` on a database that already has the library's tables. */
export async function withDatabase<T>(
  address: Address,
  access: 'read' | 'write',
  work: (database: Database) => Promise<T>,
  onError?: ErrorListener,
): Promise<T> {
  // Opening a file to write changes it, so look first whether it is ours.
  if (access === 'write') await assertMigrated(address);
  return withConnection(
    address,
    access,
    async (database) => {
      try {
        await database.session.count('subscriptions', {});
      } catch (error) {
        if (!(error instanceof SchemaVersionError)) throw error;
        throw new CommandError(
          "This database does not have aftercommit's tables. If it is the right one, " +
            '`aftercommit migrate` creates them.',
        );
      }
      return work(database);
    },
    onError,
  );
}

export function assertMigrated(address: Address): Promise<void> {
  return withDatabase(address, 'read', () => Promise.resolve());
}

/** Runs `work` on any database, and disconnects. */
export async function withConnection<T>(
  address: Address,
  access: Access,
  work: (database: Database) => Promise<T>,
  onError?: ErrorListener,
): Promise<T> {
  if (access !== 'migrate' && isMissingFile(address))
    throw new CommandError(`There is no file at ${address.location}.`);
  if (address.dialect === 'sqlite' && statSync(address.location, IF_THERE)?.isDirectory())
    throw new CommandError(`${address.location} is a folder, not a database file.`);
  const inspection = await inspectionOf(address.dialect);
  const uow = createUnitOfWork({ store: inspection.store(address.location, access), onError });
  const { database: opened } = servicesOf(uow).manager;
  // SQLite closes at once, and so removes its WAL files even when the command is cut short.
  const closeNow = (): void => void opened.close().catch(ignore);
  process.once('exit', closeNow);
  try {
    await uow.ready();
    const { subscriptions } = uow;
    const session = opened.backend.control;
    return await work({
      uow,
      inspection,
      session,
      log: new Log(opened),
      subscriptions,
    });
  } finally {
    process.off('exit', closeNow);
    await uow.close();
  }
}
