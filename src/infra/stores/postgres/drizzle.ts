import { type Awaitable, ignore } from '../../support/async.js';
import type { Router } from '../port.js';
import {
  partsOf,
  withMigratorTransaction,
  withoutErrorWrapping,
} from '../sql/drizzle-internals.js';
import { configOf, type DrizzleOptions } from '../sql/drizzle-options.js';
import { withNestedUnits } from '../sql/routed-db.js';
import { kindOf, mayChangeSettings, scriptInTransaction } from '../sql/statement-kind.js';
import type { Client } from './client.js';
import type { DrizzleDriver, Route } from './driver.js';
import { GRAMMAR } from './grammar.js';

const IN_TRANSACTION = Symbol();

export function createDb<C extends Client>(
  router: Router,
  options: DrizzleOptions<unknown>,
  driver: DrizzleDriver<C>,
): object {
  const { forDrizzle, forApplication } = driver.clientsOn(routeOf(router));
  const db = Object.assign(driver.database(configOf(options), forDrizzle), {
    $client: forApplication,
  });
  withoutErrorWrapping(db);

  function txOn(route: Route<C>): never {
    const clients = driver.clientsOn(route);
    const tx = new driver.Transaction(...partsOf(db, clients.forDrizzle));
    return Object.assign(tx, { $client: clients.forApplication }) as never;
  }
  withNestedUnits(db, router, (inner) => txOn(routeOf(inner)));

  // A migration may hold a COMMIT, so outside a unit it gets a connection with no guard on it.
  return withMigratorTransaction(db, async (work) => {
    const result = await onClient(router, true, (client: C) =>
      client.inTransaction
        ? IN_TRANSACTION
        : betweenBeginAndCommit(client, () => work(txOn((_sql, send) => send(client)))),
    );
    if (result !== IN_TRANSACTION) return result;
    return router.transaction((inner) => work(txOn(routeOf(inner))), {});
  });
}

function routeOf<C extends Client>(router: Router): Route<C> {
  return async (sql, work) => {
    const kind = kindOf(sql, GRAMMAR);
    const send = (client: C): unknown => {
      if (kind === 'script' && client.inTransaction !== false) throw scriptInTransaction();
      return work(client);
    };
    return await onClient(router, kind !== 'read', send, mayChangeSettings(sql, GRAMMAR));
  };
}

function onClient(
  router: Router,
  writes: boolean,
  work: (client: never) => unknown,
  sets = false,
): Awaitable<unknown> {
  return router.statement(writes, (session) => session.native(writes, work), sets);
}

/** @param opening The statements that begin the transaction. */
export async function betweenBeginAndCommit<T>(
  client: Client,
  work: () => Promise<T>,
  opening = 'begin',
): Promise<T> {
  try {
    await client.query(opening);
    const result = await work();
    await client.query('commit');
    return result;
  } catch (error) {
    await client.query('rollback').catch(ignore);
    throw error;
  }
}
