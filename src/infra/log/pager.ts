import type { Session } from '../stores/port.js';
import type { EventRow, Where } from '../stores/records.js';
import { isPlaceholder } from './placeholder.js';

export const MAX_PAGE = 1000;
const FIRST_PAGE = 32;
export const PAGE_BYTES = 4 * 1024 * 1024;
/** An event with more than this is measured before it is fetched. */
const SMALL_BYTES = 4096;
const LARGE_PER_QUERY = 128;
/** So many empty pages in a row may be a gap that pruning has left. */
const GAP_SUSPECTED = 4;

export interface PageLimits {
  readonly positions?: number | undefined;
  readonly bytes?: number;
}

export function sizeOf({ data, metadata }: EventRow): number {
  return data.length + metadata.length;
}

/** Reads ranges of positions, in pages whose size is bounded whatever the log holds. */
export class Pager {
  #size = FIRST_PAGE;
  #emptyPages = 0;

  constructor(private readonly session: Session) {}

  /**
   * By range and not by LIMIT, so that a filter that matches little still does bounded work.
   * A page has one large event at least, and otherwise no more of them than fit.
   */
  async read(
    after: number,
    head: number,
    filter: Where<EventRow>,
    { positions = MAX_PAGE, bytes = PAGE_BYTES }: PageLimits = {},
  ): Promise<{ rows: EventRow[]; end: number }> {
    const size = Math.min(this.#size, positions);
    // If this fails, the size may be why.
    const before = this.#size;
    this.#size = Math.min(before, FIRST_PAGE);
    let end = Math.min(head, after + size);
    let rows = await this.session.select(
      'events',
      // A property added to a spread would give each page's object a new shape, which V8 is slow at.
      Object.assign({}, filter, { position: { gt: after, lte: end } }),
      { orderBy: 'position', clip: SMALL_BYTES },
    );
    const large = rows.filter(isClipped).map(({ position }) => position as number);
    if (large.length > 0) {
      const { events, rest } = await readFitting(this.session, large, bytes);
      end = (rest[0] ?? end + 1) - 1;
      const whole = new Map(events.map((event) => [event.position, event]));
      rows = rows
        .filter(({ position }) => (position as number) <= end)
        .flatMap((row) => (isClipped(row) ? (whole.get(row.position) ?? []) : row));
    }
    let total = 1;
    for (const row of rows) total += sizeOf(row);
    const fitting = Math.floor((bytes * (end - after)) / total);
    this.#size = Math.max(1, Math.min(MAX_PAGE, before * 2, fitting));
    this.#emptyPages = rows.length === 0 && end < head ? this.#emptyPages + 1 : 0;
    // Ever more seldom, since a filter that matches little gives empty pages too.
    if (this.#emptyPages >= GAP_SUSPECTED && Number.isInteger(Math.log2(this.#emptyPages)))
      end = await this.#endOfGap(end, head);
    return { rows: rows.filter((row) => !isPlaceholder(row)), end };
  }

  async #endOfGap(after: number, head: number): Promise<number> {
    const next = await firstAfter(this.session, after);
    const end = Math.min(head, (next?.position ?? Infinity) - 1);
    if (end - after > MAX_PAGE) this.#emptyPages = 0;
    return end;
  }
}

/** The next row of the log, without its payload. */
export async function firstAfter(session: Session, after: number): Promise<EventRow | undefined> {
  const first = { orderBy: 'position', limit: 1, clip: 0 } as const;
  return (await session.select('events', { position: { gt: after } }, first))[0];
}

/** The events at `positions`, in that order, in pages of a bounded size. */
export async function* eventsAt(
  session: Session,
  positions: readonly number[],
  filter: Where<EventRow> = {},
): AsyncGenerator<EventRow[]> {
  for (let left = positions; left.length > 0;) {
    const { events, rest } = await readFitting(session, left, PAGE_BYTES, filter);
    yield events;
    left = rest;
  }
}

function isClipped({ data, metadata }: EventRow): boolean {
  return data === '' || metadata === '';
}

/** Reads as many of the first positions as fit, and one at least. */
async function readFitting(
  session: Session,
  positions: readonly number[],
  bytes: number,
  filter: Where<EventRow> = {},
): Promise<{ events: EventRow[]; rest: number[] }> {
  const asked = positions.slice(0, LARGE_PER_QUERY);
  const measured = asked.length > 1 ? await session.sizes({ position: { in: asked } }) : [];
  const sizes = new Map(measured.map((size) => [size.position, size.bytes]));
  let total = 0;
  const taken = asked.filter((at, index) => (total += sizes.get(at) ?? 0) <= bytes || index === 0);
  const rows = await session.select('events', { ...filter, position: { in: taken } });
  const found = new Map(rows.map((row) => [row.position, row]));
  return {
    events: taken.flatMap((position) => found.get(position) ?? []),
    rest: positions.slice(taken.length),
  };
}
