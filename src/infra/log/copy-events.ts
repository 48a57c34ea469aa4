import { randomUUID } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import { InvalidArgumentError } from '../../domain/errors.js';
import type { Session } from '../stores/port.js';
import type { EventRow } from '../stores/records.js';
import { versionIn } from '../stores/stream-version.js';
import type { Database } from '../transaction/database/database.js';
import { Log } from './log.js';
import { Pager } from './pager.js';
import { EVENTS_ONLY, isPlaceholder, placeholderFor } from './placeholder.js';
import { isPruned, originOf, PRUNED } from './pruned.js';

/** Copies the events behind the target's last one. Gives the number that the source has. */
export async function copyEvents(
  source: Database,
  target: Database,
  onProgress: ((progress: { done: number; total: number }) => void) | undefined,
): Promise<number> {
  const [from, to] = [source.backend.control, target.backend.control];
  const total = await new Log(source).end();
  let done = await new Log(target).end();
  if (done > 0 && (done > total || !(await endsInSource(from, to, done)))) {
    throw new InvalidArgumentError(
      'The target holds events that are not from this source. Copy into an empty database.',
    );
  }
  // Before, so that an interrupted copy can be continued; and after, as the source may be in use.
  await copyPrunedNotes(from, to);
  const pager = new Pager(from);
  onProgress?.({ done, total });
  while (done < total) {
    const { rows, end } = await pager.read(done, total, {});
    // Or the target would give out positions that the subscriptions have passed.
    if (end === total && rows.at(-1)?.position !== total) rows.push(await standIn(from, total));
    await target.atomically(async (session) => session.insert('events', rows));
    done = end;
    onProgress?.({ done, total });
    // Embedded stores answer at once, which would keep the event loop from everything else.
    await setImmediate();
  }
  await copyPrunedNotes(from, to);
  if (!(await isPruned(from))) return total;
  return from.count('events', { position: { lte: total }, ...EVENTS_ONLY });
}

async function eventAt(session: Session, position: number): Promise<EventRow | undefined> {
  return (await session.select('events', { position }, { clip: 0 }))[0];
}

/** Whether the target's last event is one that the source has, or has pruned. */
async function endsInSource(source: Session, target: Session, end: number): Promise<boolean> {
  const [original, last] = [await eventAt(source, end), (await eventAt(target, end)) as EventRow];
  if (original) return original.id === last.id;
  if ((await originOf(source)) !== (await originOf(target))) return false;
  if (isPlaceholder(last)) return true;
  const { aggregateType, aggregateId, type, version } = last;
  const note = { subscription: PRUNED, aggregateType, aggregateId: type };
  const kept = await source.select('removals', { aggregateType, aggregateId });
  return (await source.count('holds', note)) > 0 && kept.some((row) => versionIn(row) >= version);
}

/** For the source's last position, whose event is pruned. */
async function standIn(source: Session, position: number): Promise<EventRow> {
  const made = { position, id: randomUUID(), recordedAt: Date.now() };
  return placeholderFor((await eventAt(source, position)) ?? made);
}

/** Beside those that the target has from its own pruning. */
async function copyPrunedNotes(source: Session, target: Session): Promise<void> {
  const notes = await source.select('holds', { subscription: PRUNED });
  await target.insert('holds', notes, 'unlessTaken');
}
