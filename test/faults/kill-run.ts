import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { createUnitOfWork, type RecordedEvent } from 'aftercommit';
import type { Database } from '../support/databases.js';
import { Counter } from '../support/domain.js';
import { openStore } from '../support/open-store.js';
import type { Child, Program } from './subscriber-processes.js';
import type { Job, Message } from './subscriber-program.js';

const LEASE_MS = 1000;
/** A worker may have no share yet, and so never start on an event. */
const WAIT_FOR_WORK_MS = 3000;
const STALL_LIMIT_MS = 60_000;
const EXPECTED = /^(Error: flaky|ConcurrencyError|DeadlockError|LockTimeoutError)/;
const EXPECTED_OF_RESTART = /^(ConnectionLostError|CommitOutcomeUnknownError)/;

export interface KillRun {
  program: Program;
  /** It has the test schema's tables, empty. */
  database: Database;
  /** How many writers run, and how many workers. */
  processes: number;
  kills: number;
  /** Called after half of the kills. */
  restartServer?: () => Promise<void>;
  onKill?: (count: number) => void;
}

/** Kills writers and workers as they work, and throws if an event is lost, doubled or out of order. */
export async function killRun(run: KillRun) {
  const { program, database, processes, kills, restartServer, onKill } = run;
  const { kind, address } = database;
  await using uow = createUnitOfWork({ store: openStore(kind, address), aggregates: [Counter] });
  await uow.ready();
  await database.query("insert into carts (id, owner) values (1, 'the read model')");

  const children: Child[] = [];
  const start = (role: Job['role']) => {
    const child = program.start({ role, kind, address, lease: LEASE_MS });
    children.push(child);
    return { role, child };
  };
  const kill = async (child: Child) =>
    assert.equal(await child.kill(), 'SIGKILL', 'A process ended by itself.');
  const said = (what: Message[0]) => children.flatMap((child) => child.said(what));
  const slots = (['writer', 'worker'] as const).flatMap((role) =>
    Array.from({ length: processes }, () => start(role)),
  );

  let killedAtWork = 0;
  try {
    for (let count = 1; count <= kills; count++) {
      // Writers and workers in turn.
      const index = (count % 2) * processes + Math.floor(Math.random() * processes);
      const { role, child } = slots[index]!;
      await sleep(Math.random() * 300);
      const idle = sleep(WAIT_FOR_WORK_MS, false, { ref: false });
      if (await Promise.race([child.next('working'), idle])) killedAtWork++;
      await sleep(Math.random() * 10);
      await kill(child);
      slots[index] = start(role);
      if (count === Math.ceil(kills / 2)) await restartServer?.();
      onKill?.(count);
    }
    const written = said('acknowledged').length;
    await untilZero('Writing', () => Number(said('acknowledged').length === written));
    for (const { role, child } of slots) if (role === 'writer') await kill(child);
    await untilZero('Delivery', async () => {
      const statuses = await uow.subscriptions.status();
      return statuses.reduce((sum, { backlog }) => sum + backlog, 2 - statuses.length);
    });
    for (const { role, child } of slots) if (role === 'worker') await kill(child);
  } finally {
    await Promise.all(children.map((child) => child.kill()));
  }

  const log: RecordedEvent[] = [];
  for await (const { event } of uow.readLog()) log.push(event);
  const rows = await database.query('select tag from cart_tags order by id');
  const [acknowledged, handled] = [said('acknowledged'), said('handled')];
  verify(
    log,
    acknowledged,
    rows.map(({ tag }) => tag as string),
    handled,
  );
  const unexpected = said('error').filter(
    (error) => !EXPECTED.test(error) && !(restartServer && EXPECTED_OF_RESTART.test(error)),
  );
  assert.deepEqual(unexpected, [], 'The processes reported unexpected errors.');
  return {
    kills,
    killedAtWork,
    acknowledged: acknowledged.length,
    inLog: log.length,
    inReadModel: rows.length,
    plainDeliveries: handled.length,
  };
}

function verify(log: RecordedEvent[], acknowledged: string[], model: string[], plain: string[]) {
  const tokens = new Set(log.map(({ data }) => data));
  assert.equal(tokens.size, log.length, 'An event is in the log twice.');
  const lost = acknowledged.filter((token) => !tokens.has(token));
  assert.deepEqual(lost, [], 'Acknowledged events are missing from the log.');

  const events = new Map(log.map((event) => [event.id, event]));
  for (const [where, ids] of Object.entries({ log: [...events.keys()], 'read model': model })) {
    const versions = new Map<string, number>();
    for (const id of ids) {
      const event = events.get(id);
      assert.ok(event, `${id} is not in the log.`);
      const { aggregateId, version } = event;
      const due = (versions.get(aggregateId) ?? 0) + 1;
      assert.equal(
        version,
        due,
        `The ${where} has version ${version} of ${aggregateId}, not ${due}.`,
      );
      versions.set(aggregateId, version);
    }
  }
  assert.equal(model.length, log.length, 'Events are missing from the read model.');
  assert.deepEqual(new Set(plain), new Set(events.keys()), 'A plain subscription missed events.');
}

async function untilZero(what: string, measure: () => number | Promise<number>): Promise<void> {
  for (let least = Infinity, movedAt = Date.now(); least > 0;) {
    await sleep(100);
    const left = await measure();
    if (left < least) [least, movedAt] = [left, Date.now()];
    assert.ok(Date.now() - movedAt < STALL_LIMIT_MS, `${what} has stalled with ${left} left.`);
  }
}
