import { SharedLoop } from '../delivery/shared-loop.js';
import { UNPARKED } from '../delivery/parking.js';
import type { Session } from '../stores/port.js';
import { holdOf, type Partition, streamOf } from './partition.js';
import type { Worker } from './worker.js';

const LOOK_INTERVAL_MS = 500;

/** Picks up what `retryParked` and `skipParked` have done, in this process or another. */
export function watchUnparked(session: Session): SharedLoop<Worker> {
  const loop: SharedLoop<Worker> = new SharedLoop('unparked', {
    intervalOf: () => LOOK_INTERVAL_MS,
    async step() {
      const workers = [...loop.members].filter(({ runtime }) => runtime.working.some(hasParked));
      if (workers.length === 0) return false;
      const askedAt = performance.now();
      for (const row of await session.select('holds', { retryAt: UNPARKED.retryAt })) {
        for (const { runtime, holds } of workers) {
          const partition = runtime.partitions.get(row.partition);
          if (!partition) continue;
          const stream = streamOf(row);
          const hold = [partition.holds.get(stream), partition.late.get(stream)?.[0]].find(
            (each) => each?.row.subscription === row.subscription,
          );
          // One that was parked since the question knows better than the answer.
          if (hold?.row.retryAt !== null || hold.knownAt > askedAt) continue;
          Object.assign(hold, holdOf(row, hold.through));
          holds.schedule(partition, hold, 0);
        }
      }
      return false;
    },
  });
  return loop;
}

function hasParked(partition: Partition): boolean {
  if (partition.holds.size + partition.late.size === 0) return false;
  for (const { row } of partition.firstHolds()) if (row.retryAt === null) return true;
  return false;
}
