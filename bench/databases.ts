import { copyFileSync } from 'node:fs';
import { createDatabase, type Database, SERVER_URLS } from '../test/support/databases.js';
import { probe } from './processes.js';
import type { Setting } from './side.js';

const templates = new Map<number, Database>();

export function isAvailable(store: Setting['store']): boolean {
  return store === 'sqlite' || Boolean(SERVER_URLS[store]);
}

/** Runs `work` on a new database whose log has `events` already. */
export async function withDatabase<T>(
  store: Setting['store'],
  events: number,
  work: (address: string) => Promise<T>,
): Promise<T> {
  const database = await createDatabase(store);
  try {
    if (events > 0 && store === 'sqlite') copyFileSync(await template(events), database.address);
    else if (events > 0) await probe('fill', { store, address: database.address, size: events });
    return await work(database.address);
  } finally {
    await database.drop();
  }
}

export async function dropTemplates(): Promise<void> {
  for (const database of templates.values()) await database.drop();
}

async function template(events: number): Promise<string> {
  let database = templates.get(events);
  if (!database) {
    templates.set(events, (database = await createDatabase('sqlite')));
    await probe('fill', { store: 'sqlite', address: database.address, size: events });
  }
  return database.address;
}
