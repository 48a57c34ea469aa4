import type { EventRow, NewEvent } from '../records.js';
import type { View } from './view.js';

interface Content {
  /** Nothing once it is deleted. */
  readonly row: EventRow | undefined;
  /** The commit that wrote it, or will. */
  readonly commit: number;
  readonly previous: Content | undefined;
}

interface Slot {
  readonly position: number;
  readonly stream: string;
  content: Content;
}

/** The events of a memory store. Readers keep seeing them as they were when they began. */
export class MemoryLog {
  /** In the order of their positions, as each stream is. */
  #slots: Slot[] = [];
  readonly #streams = new Map<string, Slot[]>();
  readonly #changed = new Set<Slot>();
  #deleted = 0;

  get end(): number {
    return this.#slots.findLast(({ content }) => content.row)?.position ?? 0;
  }

  lastOf(type: string, id: string): EventRow | undefined {
    return this.#stream(type, id).findLast(({ content }) => content.row)?.content.row;
  }

  ofStream(view: View, type: string, id: string, afterVersion = 0, limit = Infinity): EventRow[] {
    const stream = this.#stream(type, id);
    // From the end, since a load from a snapshot wants only the last few.
    const start =
      afterVersion > 0
        ? stream.findLastIndex((slot) => (rowOf(slot, view)?.version ?? Infinity) <= afterVersion)
        : -1;
    const rows: EventRow[] = [];
    for (let index = start + 1; index < stream.length && rows.length < limit; index++) {
      const row = rowOf(stream[index] as Slot, view);
      if (row) rows.push(row);
    }
    return rows;
  }

  *between(view: View, after: number, end: number): Generator<EventRow> {
    for (const slot of this.#slotsBetween(after, end)) {
      const row = rowOf(slot, view);
      if (row) yield row;
    }
  }

  /** A position that the event brings must not be below any other. */
  append(view: View, { follows: _follows, ...event }: NewEvent): void {
    const position = event.position ?? this.end + 1;
    const content = { row: { ...event, position }, commit: view.commit, previous: undefined };
    const slot = { position, stream: keyOf(event.aggregateType, event.aggregateId), content };
    const stream = this.#streams.get(slot.stream) ?? [];
    this.#streams.set(slot.stream, stream);
    this.#slots.splice(this.#indexAfter(position), 0, slot);
    stream.push(slot);
    view.undo?.push(() => {
      this.#slots.splice(this.#slots.lastIndexOf(slot), 1);
      stream.pop();
    });
  }

  /** Rewrites a stored event, or deletes it. */
  replace(view: View, stored: EventRow, row: EventRow | undefined): void {
    const position = stored.position as number;
    const slots = [...this.#slotsBetween(position - 1, position)];
    const slot = slots.find(({ content }) => content.row === stored) as Slot;
    const previous = slot.content;
    slot.content = { row, commit: view.commit, previous };
    this.#changed.add(slot);
    view.undo?.push(() => (slot.content = previous));
  }

  /** Frees what was rewritten or deleted. No transaction may be open. */
  tidy(): void {
    if (this.#changed.size === 0) return;
    const streams = new Set<string>();
    for (const slot of this.#changed) {
      slot.content = { ...slot.content, previous: undefined };
      if (slot.content.row) continue;
      streams.add(slot.stream);
      this.#deleted++;
    }
    this.#changed.clear();
    for (const key of streams) {
      const left = this.#streams.get(key)?.filter(({ content }) => content.row) ?? [];
      if (left.length > 0) this.#streams.set(key, left);
      else this.#streams.delete(key);
    }
    // Not each time, or pruning a log would take the square of its length.
    if (this.#deleted * 2 < this.#slots.length) return;
    this.#slots = this.#slots.filter(({ content }) => content.row);
    this.#deleted = 0;
  }

  #stream(type: string, id: string): readonly Slot[] {
    return this.#streams.get(keyOf(type, id)) ?? [];
  }

  *#slotsBetween(after: number, end: number): Generator<Slot> {
    for (let index = this.#indexAfter(after); ; index++) {
      const slot = this.#slots[index];
      if (!slot || slot.position > end) return;
      yield slot;
    }
  }

  #indexAfter(position: number): number {
    let [low, high] = [0, this.#slots.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.#slots[middle] as Slot).position > position) high = middle;
      else low = middle + 1;
    }
    return low;
  }
}

function rowOf(slot: Slot, view: View): EventRow | undefined {
  let content: Content | undefined = slot.content;
  while (content && content.commit > view.commit) content = content.previous;
  return content?.row;
}

function keyOf(type: string, id: string): string {
  return `${type}\0${id}`;
}
