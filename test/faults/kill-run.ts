import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { createUnitOfWork, type RecordedEvent } from 'aftercommit';
import { job, jobStatus } from 'aftercommit/jobs';
import type { Database } from '../support/databases.js';
import { Cart, Counter } from '../support/domain.js';
import { openStore } from '../support/open-store.js';
import { JOBS_CART } from './job-roles.js';
import {
  JOINED_CARTS,
  verifyDelivery,
  verifyJobs,
  verifyJoined,
  verifyLog,
  verifyRolling,
} from './kill-run-checks.js';
import type { Child, Program } from './subscriber-processes.js';
import type { Job, Message } from './subscriber-program.js';

const LEASE_MS = 1000;
/** A worker may have no share yet, and so never start on an event. */
const WAIT_FOR_WORK_MS = 3000;
const STALL_LIMIT_MS = 60_000;
const EXPECTED =
  /^(Error: flaky|ConcurrencyError|DeadlockError|LockTimeoutError|HandlerCrashError)/;
const EXPECTED_OF_FAULTS = /^(ConnectionLostError|CommitOutcomeUnknownError)/;
/** A deployment that adds types, its rollback, and the deployment again. */
const RELEASES: Job['types'][] = [['Noted'], ['Noted', 'Added', 'LineSet']];
const PHASES = 4;
/** The projection's, in each phase: raised, rolled back, and raised again. */
const VERSIONS = [1, 2, 1, 3];
const SUBSCRIPTIONS = 4;

export interface KillRun {
  program: Program;
  /** It has the test schema's tables, empty. */
  database: Database;
  /** How many writers run, and how many workers. */
  processes: number;
  kills: number;
  /** Called after each kill, to do harm to the database. */
  disturb?: (count: number) => Promise<void>;
  onKill?: (count: number) => void;
}

/** Kills writers and workers as they work, and throws if an event or a job is lost, doubled or out of order. */
export async function killRun(run: KillRun) {
  const { program, database, processes, kills, disturb, onKill } = run;
  const { kind, address } = database;
  await using uow = createUnitOfWork({
    store: openStore(kind, address),
    aggregates: [Counter, Cart],
  });
  await uow.ready();
  await database.query("insert into carts (id, owner) values (1, 'exact'), (2, 'rolling')");
  await database.query(JOINED_CARTS);
  await database.query(`insert into carts (id, owner) values (${JOBS_CART}, 'jobs')`);

  const children: Child[] = [];
  const start = (role: Job['role'], phase = 0) => {
    const [types, version] = [RELEASES[phase % 2], VERSIONS[phase]];
    const child = program.start({ role, kind, address, lease: LEASE_MS, types, version });
    children.push(child);
    return { role, child, phase };
  };
  const kill = async (child: Child) =>
    assert.equal(await child.kill(), 'SIGKILL', 'A process ended by itself.');
  const said = (what: Message[0]) => children.flatMap((child) => child.said(what));
  const slots = (['writer', 'worker'] as const).flatMap((role) =>
    Array.from({ length: processes }, () => start(role)),
  );

  /** The added types are owed from when the first process that takes them has started. */
  let widenedAt = Infinity;
  async function replace(index: number, phase: number): Promise<void> {
    const { role, child } = slots[index]!;
    await kill(child);
    slots[index] = start(role, phase);
    if (role !== 'worker' || phase % 2 === 0 || widenedAt < Infinity) return;
    await slots[index].child.next('subscribed');
    widenedAt = Date.now();
  }

  let killedAtWork = 0;
  let parkedByKills = 0;
  try {
    for (let count = 1; count <= kills; count++) {
      // Writers and workers in turn.
      const index = (count % 2) * processes + Math.floor(Math.random() * processes);
      const { child } = slots[index]!;
      await sleep(Math.random() * 300);
      const idle = sleep(WAIT_FOR_WORK_MS, false, { ref: false });
      if (await Promise.race([child.next('working'), idle])) killedAtWork++;
      await sleep(Math.random() * 10);
      await replace(index, Math.floor(((count - 1) / kills) * PHASES));
      await disturb?.(count);
      onKill?.(count);
    }
    for (const [index, { role, phase }] of slots.entries())
      if (role === 'worker' && phase < PHASES - 1) await replace(index, PHASES - 1);
    const written = said('acknowledged').length;
    await untilZero('Writing', () => Number(said('acknowledged').length === written));
    for (const { role, child } of slots) if (role === 'writer') await kill(child);
    await untilZero('Delivery', async () => {
      const statuses = await uow.subscriptions.status();
      for (const { name, parked } of statuses) {
        for (const { eventId, error } of parked) {
          // Kills that aim at running handlers can make an innocent event look deadly.
          assert.match(error, /that its process died/);
          parkedByKills += await uow.subscriptions.retryParked(name, eventId);
        }
      }
      const rebuilt = statuses.some(({ projection }) => projection?.version === VERSIONS.at(-1));
      if (!rebuilt || statuses.length < SUBSCRIPTIONS) return Number.MAX_SAFE_INTEGER;
      return statuses.reduce((sum, { backlog }) => sum + backlog, 0);
    }).catch(async (error: unknown) => {
      console.error(JSON.stringify(await uow.subscriptions.status()));
      throw error;
    });
    await untilZero('The jobs', async () => {
      let left = 0;
      for (const { name, waiting, due, running, parked } of await jobStatus(uow)) {
        for (const { key, error } of parked) {
          assert.match(error, /that its process died/);
          parkedByKills += await job(uow, name).retryParked(key);
        }
        if (name !== 'tick') left += waiting + due + running + parked.length;
      }
      return left;
    });
    for (const { role, child } of slots) if (role === 'worker') await kill(child);
  } finally {
    await Promise.all(children.map((child) => child.kill()));
  }

  const log: RecordedEvent[] = [];
  for await (const { event } of uow.readLog()) log.push(event);
  const column = async (query: string) =>
    (await database.query(query)).map(({ value }) => String(value));
  const model = (cart: number) =>
    column(`select tag as value from cart_tags where cart_id = ${cart} order by id`);
  const [acknowledged, handled, rows] = [said('acknowledged'), said('handled'), await model(1)];
  verifyLog(log, acknowledged, await column('select sku as value from cart_lines'));
  verifyDelivery(log, rows, handled);
  const rolling = await model(2);
  verifyRolling(
    log,
    rolling,
    ({ type, recordedAt }) => type === 'Noted' || +recordedAt > widenedAt,
  );
  const [joined, resets] = [await model(3), await model(4)];
  verifyJoined(log, joined, resets);
  const [effects, ran] = [await model(JOBS_CART), said('ran')];
  verifyJobs(log, effects, ran);
  const unexpected = said('error').filter(
    (error) => !EXPECTED.test(error) && !(disturb && EXPECTED_OF_FAULTS.test(error)),
  );
  assert.deepEqual(unexpected, [], 'The processes reported unexpected errors.');
  return {
    kills,
    killedAtWork,
    parkedByKills,
    acknowledged: acknowledged.length,
    inLog: log.length,
    inReadModel: rows.length,
    inRollingModel: rolling.length,
    inProjection: joined.length,
    rebuilds: resets.length,
    plainDeliveries: handled.length,
    jobEffects: effects.length,
    plainJobRuns: ran.length,
  };
}

async function untilZero(what: string, measure: () => number | Promise<number>): Promise<void> {
  for (let least = Infinity, movedAt = Date.now(); least > 0;) {
    await sleep(100);
    const left = await measure();
    if (left < least) [least, movedAt] = [left, Date.now()];
    assert.ok(Date.now() - movedAt < STALL_LIMIT_MS, `${what} has stalled with ${left} left.`);
  }
}
