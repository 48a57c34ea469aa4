import { setImmediate } from 'node:timers/promises';
import type { RecordedEvent } from '../../domain/event.js';
import type { EventRow, Where } from '../stores/records.js';
import type { Log } from './log.js';
import { Pager } from './pager.js';
import { readWholePage } from './whole-page.js';

const FOLLOW_POLL_MS = 100;

export interface ReadLogOptions {
  /** The position of the last entry already read. Default 0, the beginning. */
  readonly after?: number;
  /** Waits for new events instead of ending with those committed before the call. */
  readonly follow?: boolean;
  /** Ends the iteration. */
  readonly signal?: AbortSignal;
}

export interface LogEntry<E = RecordedEvent> {
  /** Pass it as `after` to resume behind this event. */
  readonly position: number;
  readonly event: E;
}

/** @param over Whether the unit of work is closing, which ends a follower. */
export async function* readRows(
  log: Log,
  { after = 0, follow, signal }: ReadLogOptions,
  filter: Where<EventRow>,
  over: () => boolean,
): AsyncGenerator<EventRow> {
  const pager = new Pager(log.database.backend.control);
  const stopped = (): boolean => signal?.aborted === true || (follow === true && over());
  let position = after;
  let known: { readonly wentBack: Error | undefined } | undefined;
  // The positions that it has passed may belong to other events now.
  const assertSameLog = (): void => {
    known ??= { wentBack: log.wentBack };
    if (log.wentBack && log.wentBack !== known.wentBack) throw log.wentBack;
  };
  try {
    while (!stopped()) {
      const mark = log.wakeup.mark();
      const head = follow ? (await log.head()).position : await log.end();
      assertSameLog();
      const behind = position < head;
      while (position < head && !stopped()) {
        const { rows, end } = await readWholePage(log, pager, position, head, filter);
        assertSameLog();
        for (const row of rows) if (!stopped()) yield row;
        position = end;
        // An embedded store answers at once, which would keep the event loop from everything else.
        await setImmediate();
      }
      if (!follow) return;
      if (!behind) await log.wakeup.wait(mark, FOLLOW_POLL_MS);
    }
  } catch (error) {
    // Closing cuts the connection under a query that is on its way.
    if (!stopped()) throw error;
  }
}
