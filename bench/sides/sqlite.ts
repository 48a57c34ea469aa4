import Sqlite from 'better-sqlite3';
import { eq } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/better-sqlite3';
import { type Deposit, expectCount, type SideFactory } from '../side.js';
import { openBank } from './account.js';
import { balanceOf, commandSide, decide, type StoredEvent } from './by-hand.js';
import { CREATE_NOTES, createEvents, events, notes } from './tables.js';

export function open(path: string, table?: string): Sqlite.Database {
  const handle = new Sqlite(path);
  handle.pragma('journal_mode = WAL');
  handle.pragma('synchronous = FULL');
  handle.pragma('fullfsync = ON');
  if (table) handle.exec(table);
  return handle;
}

function countOf(handle: Sqlite.Database, table: string): unknown {
  return handle.prepare(`select count(*) from ${table}`).pluck().get();
}

export const commands: SideFactory = (setting) => {
  const { address } = setting;
  const handle = open(address, createEvents('integer'));
  const load = handle.prepare<[string], StoredEvent>(
    'select type, data from events where stream = ? order by version',
  );
  const append = handle.prepare(
    'insert into events (stream, version, type, data, at) values (?, ?, ?, ?, ?)',
  );
  const command = handle.transaction((stream: string) =>
    append.run(stream, ...decide(load.all(stream))),
  );
  return commandSide(
    setting,
    (stream) => command.immediate(stream),
    () => countOf(handle, 'events'),
  );
};

export const drizzleCommands: SideFactory = (setting) => {
  const { address } = setting;
  const handle = open(address, createEvents('integer'));
  const db = drizzle(handle);
  const commit = (stream: string): void => {
    db.transaction(
      (tx) => {
        const rows = tx
          .select({ type: events.type, data: events.data })
          .from(events)
          .where(eq(events.stream, stream))
          .orderBy(events.version)
          .all();
        const [version, type, data, at] = decide(rows);
        tx.insert(events).values({ stream, version, type, data, at }).run();
      },
      { behavior: 'immediate' },
    );
  };
  return commandSide(setting, commit, () => countOf(handle, 'events'));
};

export const drizzleInsert: SideFactory = ({ address }) => {
  const handle = open(address, CREATE_NOTES);
  const db = drizzle(handle);
  return {
    operate: () =>
      db.transaction((tx) => tx.insert(notes).values({ body: 'a note' }).run(), {
        behavior: 'immediate',
      }),
    verify: (operations) => expectCount('stored', countOf(handle, 'notes'), operations),
  };
};

export const rebuild: SideFactory = async (setting) => {
  const { uow, lengthen } = await openBank(setting);
  const { size = 0, address } = setting;
  await lengthen('long', size);
  await uow.close();
  const load = open(address).prepare<[], StoredEvent>(
    "select type, data from aftercommit_events where aggregate_type = 'account' and aggregate_id = 'long' order by version",
  );
  let total = 0;
  return {
    operate: () => (total += balanceOf(load.all())),
    verify: (operations) => expectCount('replayed', total, operations * size),
  };
};

export const scan: SideFactory = ({ address, size = 0 }) => {
  const page = open(address).prepare<[number], { position: number; data: string }>(
    'select position, aggregate_id, version, type, data from aftercommit_events where position > ? order by position limit 1000',
  );
  let total = 0;
  return {
    operate() {
      for (let rows = page.all(0); rows.length > 0; rows = page.all(rows.at(-1)?.position ?? 0)) {
        for (const row of rows) total += (JSON.parse(row.data) as Deposit).amount;
      }
    },
    verify: (operations) => expectCount('scanned', total, operations * size),
  };
};
