import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { createUnitOfWork } from 'aftercommit';
import { job, jobStatus } from 'aftercommit/jobs';
import type { Database } from '../support/databases.js';
import { Cart, Counter } from '../support/domain.js';
import { openStore } from '../support/open-store.js';
import type { FaultyNetwork } from './faulty-network.js';
import { JOBS_CART } from './job-roles.js';
import {
  JOINED_CARTS,
  type Losses,
  verifyAnswers,
  verifyDelivery,
  verifyJobs,
  verifyJoined,
  verifyLog,
  verifyRolling,
} from './kill-run-checks.js';
import type { Child, Program } from './subscriber-processes.js';
import type { Job, Message } from './subscriber-program.js';
import { type Logged, prunedEvents, recordPruning } from './whole-log.js';

export const LEASE_MS = 1000;
/** A worker may have no share yet, and so never start on an event. */
const WAIT_FOR_WORK_MS = 1000;
const STALL_LIMIT_MS = 60_000;
const TELL_EVERY_MS = 10_000;
const EXPECTED =
  /^(Error: flaky|ConcurrencyError|DeadlockError|LockTimeoutError|HandlerCrashError)/;
/** A handler that waits for a paused process's lock, or on a silent connection, is rightly called stuck. */
const EXPECTED_OF_FAULTS =
  /^(ConnectionLostError|CommitOutcomeUnknownError|DeliveryTimeoutError: .* has not returned after)/;
/** A deployment that adds types, its rollback, and the deployment again. */
const RELEASES: Job['types'][] = [['Noted'], ['Noted', 'Added', 'LineSet']];
const PHASES = 4;
/** The projection's, in each phase: raised, rolled back, and raised again. */
const VERSIONS = [1, 2, 1, 3];
const SUBSCRIPTIONS = 4;
/** Workers send far more than writers, and must still keep up with them. */
const ODDS = { writer: { commit: 0.1, other: 0.003 }, worker: { commit: 0.005, other: 0.0002 } };

/** What a disturbance may use of a run. */
export interface Running {
  /** Those that are alive. */
  workers(): Child[];
  /** By all processes, dead ones too. */
  said(what: Message[0]): string[];
  /** Resolves once the plain subscription has had all that is in the log now. */
  untilHandled(): Promise<void>;
  /** A failover adds to these. */
  readonly losses: Losses;
}

export interface KillRun {
  program: Program;
  /** It has the test schema's tables, empty. */
  database: Database;
  /** How many writers run, and how many workers. */
  processes: number;
  kills: number;
  /** Whether the writers also prune. */
  prunes?: boolean;
  /** What the processes reach a server through. It calms down after the last kill. */
  network?: FaultyNetwork | undefined;
  /** Called after each kill, to do harm to the database or the processes. */
  disturb?: (count: number, running: Running) => Promise<void>;
  onKill?: (count: number) => void;
}

/** Kills writers and workers as they work, and throws if an event or a job is lost, doubled or out of order. */
export async function killRun(run: KillRun) {
  const { program, database, processes, kills, prunes, network, disturb, onKill } = run;
  const { kind, address } = database;
  await using uow = createUnitOfWork({
    store: openStore(kind, address),
    aggregates: [Counter, Cart],
  });
  await uow.ready();
  await database.query("insert into carts (id, owner) values (1, 'exact'), (2, 'rolling')");
  await database.query(JOINED_CARTS);
  await database.query(`insert into carts (id, owner) values (${JOBS_CART}, 'jobs')`);
  if (prunes) await recordPruning(database);

  const children: Child[] = [];
  /** A subscription that is not stored yet holds no event back, so pruning waits for all of them. */
  let allStored = false;
  const start = async (role: 'writer' | 'worker', phase = 0) => {
    const [types, version] = [RELEASES[phase % 2], VERSIONS[phase]];
    const route = await network?.route(address, ODDS[role]);
    const child = program.start({
      role,
      kind,
      address: route?.address ?? address,
      lease: LEASE_MS,
      types,
      version,
      prunes: prunes && (role === 'worker' || allStored),
    });
    void child.ended.then(() => route?.close());
    children.push(child);
    return { role, child, phase };
  };
  const kill = async (child: Child) =>
    assert.equal(await child.kill(), 'SIGKILL', 'A process ended by itself.');
  const said = (what: Message[0]) => children.flatMap((child) => child.said(what));
  const slots = await Promise.all(
    (['writer', 'worker'] as const).flatMap((role) =>
      Array.from({ length: processes }, () => start(role)),
    ),
  );

  /** The added types are owed from when the first process that takes them has started. */
  let widenedAt = Infinity;
  async function replace(index: number, phase: number): Promise<void> {
    const { role, child } = slots[index]!;
    await kill(child);
    slots[index] = await start(role, phase);
    if (role !== 'worker' || phase % 2 === 0 || widenedAt < Infinity) return;
    await slots[index].child.next('subscribed');
    widenedAt = Date.now();
  }

  let parkedByKills = 0;
  async function retryParked() {
    const statuses = await uow.subscriptions.status();
    for (const { name, parked } of statuses) {
      for (const { eventId, error } of parked) {
        // Kills that aim at running handlers can make an innocent event look deadly.
        assert.match(error, /that its process died/);
        parkedByKills += await uow.subscriptions.retryParked(name, eventId);
      }
    }
    return statuses;
  }

  async function readLog() {
    const entries: { position: number; event: Logged }[] = [];
    for await (const entry of uow.readLog()) entries.push(entry);
    return entries;
  }

  const losses: Losses = { unreplicated: [], excused: [] };
  const running: Running = {
    workers: () => slots.filter(({ role }) => role === 'worker').map(({ child }) => child),
    said,
    losses,
    async untilHandled() {
      const owed = await readLog();
      await untilZero('Delivery by processes that keep running', async () => {
        await retryParked();
        const handled = new Set(said('handled'));
        return owed.filter(({ event }) => !handled.has(event.id)).length;
      });
    },
  };

  let killedAtWork = 0;
  let handledAmidKills: number;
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
      if (prunes) allStored ||= await allAreStored(database);
      await disturb?.(count, running);
      onKill?.(count);
    }
    handledAmidKills = new Set(said('handled')).size;
    for (const [index, { role, phase }] of slots.entries())
      if (role === 'worker' && phase < PHASES - 1) await replace(index, PHASES - 1);
    // No kill follows that would end the workers' swallowed sessions for them.
    network?.swallowAll();
    network?.calmDown();
    const written = said('acknowledged').length;
    await untilZero('Writing', () => Number(said('acknowledged').length === written));
    for (const { role, child } of slots) if (role === 'writer') await kill(child);
    await untilZero('Delivery', async () => {
      const statuses = await retryParked();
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

  const pruned = prunes ? await prunedEvents(database) : [];
  const entries = [...(await readLog()), ...pruned].sort((a, b) => a.position - b.position);
  const log = entries.map(({ event }) => event);
  const shared = entries.filter(({ position }, index) =>
    [entries[index - 1], entries[index + 1]].some((other) => other?.position === position),
  );
  assert.deepEqual(shared, [], 'A position was given twice.');
  const column = async (query: string) =>
    (await database.query(query)).map(({ value }) => String(value));
  const model = (cart: number) =>
    column(`select tag as value from cart_tags where cart_id = ${cart} order by id`);
  const [acknowledged, handled, rows] = [said('acknowledged'), said('handled'), await model(1)];
  verifyAnswers(log, acknowledged, said('refused'), losses);
  verifyLog(log, await column('select sku as value from cart_lines'));
  verifyDelivery(log, rows, handled, losses);
  const rolling = await model(2);
  verifyRolling(
    log,
    rolling,
    ({ type, recordedAt }) => type === 'Noted' || +recordedAt > widenedAt,
  );
  const [joined, resets] = [await model(3), await model(4)];
  // The last rebuild had to do without what was pruned before it, but must have all the rest.
  const tooOld = new Set(
    pruned.filter((each) => each.resets < resets.length).map(({ event }) => event),
  );
  verifyJoined(
    log.filter((event) => !tooOld.has(event)),
    joined,
    resets,
  );
  const [effects, ran] = [await model(JOBS_CART), said('ran')];
  verifyJobs(log, effects, ran, losses);
  const unexpected = said('error').filter(
    (error) =>
      !EXPECTED.test(error) &&
      !(disturb && EXPECTED_OF_FAULTS.test(error)) &&
      !(losses.unreplicated.length > 0 && error.startsWith('DatabaseWentBackError')),
  );
  assert.deepEqual(unexpected, [], 'The processes reported unexpected errors.');
  return {
    kills,
    killedAtWork,
    parkedByKills,
    acknowledged: acknowledged.length,
    refused: said('refused').length,
    outcomeUnknown: said('unknown').length,
    inLog: log.length,
    pruned: pruned.length,
    inReadModel: rows.length,
    inRollingModel: rolling.length,
    inProjection: joined.length,
    rebuilds: resets.length,
    handledAmidKills,
    plainDeliveries: handled.length,
    jobEffects: effects.length,
    plainJobRuns: ran.length,
  };
}

async function allAreStored(database: Database): Promise<boolean> {
  // The connection may just have been cut.
  const rows = await database.query('select name from aftercommit_subscriptions').catch(() => []);
  return rows.length === SUBSCRIPTIONS;
}

export async function untilZero(
  what: string,
  measure: () => number | Promise<number>,
): Promise<void> {
  let toldAt = Date.now();
  for (let least = Infinity, movedAt = Date.now(); least > 0;) {
    await sleep(100);
    const left = await measure();
    if (Date.now() - toldAt > TELL_EVERY_MS) {
      toldAt = Date.now();
      console.log(`${what}: ${left} left.`);
    }
    if (left < least) [least, movedAt] = [left, Date.now()];
    assert.ok(Date.now() - movedAt < STALL_LIMIT_MS, `${what} has stalled with ${left} left.`);
  }
}
