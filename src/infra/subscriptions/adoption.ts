import { keyOf } from '../delivery/notes.js';
import type { HoldRow } from '../stores/records.js';
import { claim } from './claim.js';
import type { Filters } from './filters.js';
import type { Holds } from './holds.js';
import { holdOf, type Partition, streamOf } from './partition.js';
import type { Runtime } from './runtime.js';
import type { Standing } from './standing.js';

/** More than a process gets through between two saves of its progress. */
const MAX_SUSPECT_POSITIONS = 250_000;

/** Reads the state of partitions that this process has claimed, and puts them to work. */
export async function adopt(
  runtime: Runtime,
  { filters, holds, standing }: { filters: Filters; holds: Holds; standing: Standing },
  me: string,
  ids: readonly number[],
  inherited: ReadonlySet<number>,
): Promise<Partition[]> {
  const { control, settings, lease, log, filter } = runtime;
  const again = ids.filter((id) => runtime.lastOwned.get(id) === me);
  const unsettled = again.length > 0 ? await settle(runtime, me, again) : [];
  const { expiresAt } = lease;
  const ready = ids.filter((id) => !unsettled.includes(id));
  if (lease.id !== me || ready.length < (runtime.inLogOrder ? ids.length : 1)) return [];
  // Read again: since the round began, progress may have been stored, or a replay have rewound it.
  const opened = new Map((await filters.open(me, ready)).map((each) => [each.id, each]));
  const { notes } = filters.history;
  const partition = { in: [...opened.keys()] };
  const own = await control.select(
    'holds',
    { subscription: settings.name, partition },
    { clip: 0 },
  );
  const noted = await control.select(
    'holds',
    { subscription: { startsWith: notes.prefix, notIn: [notes.filters] }, partition },
    { orderBy: 'position', clip: 64 },
  );
  const late = noted.filter(
    (row) => row.subscription.startsWith(notes.latePrefix) && filter.takes(row.eventType),
  );
  const owed = [...own, ...late];

  const suspect = new Set([...opened.keys()].filter((id) => inherited.has(id)));
  for (const note of noted) {
    const trying = note.subscription === notes.trying;
    if (trying && isOwed(note, opened.get(note.partition) as Partition, owed)) {
      runtime.crashGuard.found(note);
      suspect.add(note.partition);
    } else if (trying || note.subscription === notes.stuck) {
      await control.delete('holds', keyOf(note));
    }
  }
  const end = suspect.size > 0 ? (await log.head()).position : 0;
  const now = owed.length > 0 ? await control.now() : 0;
  const outdated = [...opened.values()].some(({ timeline }) => timeline !== log.timeline);
  if (lease.id !== me || !standing.wantsWork || outdated) return [];

  for (const each of opened.values()) {
    if (suspect.has(each.id)) each.suspectUntil = Math.min(end, each.saved + MAX_SUSPECT_POSITIONS);
    runtime.partitions.set(each.id, each);
    runtime.lastOwned.set(each.id, me);
    // The database could go back to the last time that this id owned it, and look just the same.
    const renewed = { subscription: settings.name, id: me, expiresAt: { gt: expiresAt - 1 } };
    if (again.includes(each.id))
      each.expect('lease', { kind: 'workers', where: renewed, exists: true });
  }
  for (const row of owed) {
    const home = opened.get(row.partition) as Partition;
    const single = row.subscription !== settings.name;
    const hold = holdOf(row, single ? row.position : Math.max(home.frontier, row.position));
    hold.inherited = suspect.has(home.id);
    // An event that this process does not take is no reason to wait.
    const dueAt = filter.takes(row.eventType) ? row.retryAt : now;
    holds.add(home, hold, row.retryAt === null ? undefined : Math.max(0, (dueAt as number) - now));
  }
  return [...opened.values()];
}

/**
 * For partitions that this id has owned before, when its name does not tell the two times apart.
 * Gives those that a transaction from then still locks: its COMMIT may be on its way.
 */
async function settle(runtime: Runtime, me: string, ids: readonly number[]): Promise<number[]> {
  const { lease, progress, shared, manager } = runtime;
  if (progress.inDoubt === me) {
    await shared.heartbeat.leases.replace(lease);
    return [...ids];
  }
  const free = manager.database.backend.singleWriter ? ids : await claim(runtime, me, me, ids);
  lease.touch();
  await shared.heartbeat.leases.renew();
  return ids.filter((id) => !free.includes(id));
}

function isOwed(note: HoldRow, partition: Partition, holds: readonly HoldRow[]): boolean {
  return (
    note.position > partition.saved ||
    holds.some((hold) => streamOf(hold) === streamOf(note) && hold.version <= note.version)
  );
}
