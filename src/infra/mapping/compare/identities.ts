import type { Table } from 'drizzle-orm';
import type { AggregateChange } from '../change.js';
import type { Image } from '../image.js';
import type { Part } from '../layout.js';
import { tokenOf } from '../print.js';
import { printAt, type Row } from '../row.js';
import type { HintsOf } from './hints.js';
import { shownRows } from './shown-rows.js';

/**
 * The images of a save that name their row by a key that is unique in its table, wherever that row
 * was. So a row that has moved to another parent or aggregate is updated, and keeps all it had.
 */
export class Identities {
  readonly #rowOf = new Map<Image, Row>();
  readonly #taken = new Set<Row>();

  constructor(aggregates: readonly AggregateChange[], hints: HintsOf) {
    const primary = ({ primary: column }: Part): number[] => (column < 0 ? [] : [column]);
    const globalKey = (part: Part): readonly number[] => (hints(part).keyIsGlobal ? part.key : []);
    for (const columnsOf of [primary, globalKey]) {
      if (aggregates.some(({ layout }) => layout.parts.some((part) => columnsOf(part).length > 0)))
        this.#pair(aggregates, columnsOf);
    }
  }

  rowOf(image: Image): Row | undefined {
    return this.#rowOf.get(image);
  }

  isTaken(row: Row): boolean {
    return this.#taken.has(row);
  }

  #pair(
    aggregates: readonly AggregateChange[],
    columnsOf: (part: Part) => readonly number[],
  ): void {
    const tables = new Map<Table, number>();
    const nameOf = ({ part, prints: all }: Image): string | undefined => {
      const prints = columnsOf(part).map((column) => all[column]);
      if (prints.length === 0 || prints.some((print) => print === undefined || print === null))
        return undefined;
      if (!tables.has(part.table)) tables.set(part.table, tables.size);
      return tokenOf([tables.get(part.table), part.link, ...prints]);
    };

    // `null` where two images claim one row: that is a copy, for the database to refuse.
    const claims = new Map<string | undefined, Image | null>();
    const claim = (image: Image): void => {
      const name = nameOf(image);
      if (name !== undefined) claims.set(name, claims.has(name) ? null : image);
      for (const list of image.lists) list.forEach(claim);
    };
    for (const { image, removed } of aggregates) if (!removed) claim(image);
    if (claims.size === 0) return;

    const offer = (row: Row): void => {
      const image = claims.get(row.image && nameOf(row.image));
      if (image && !this.#rowOf.has(image) && !this.#taken.has(row) && mayBecome(row, image)) {
        this.#rowOf.set(image, row);
        this.#taken.add(row);
      }
      for (const place of row.lists.keys()) shownRows(row, place).forEach(offer);
    };
    for (const { before } of aggregates) if (before) offer(before);
  }
}

/** A row that has children keeps the key that they hold. */
export function mayBecome(row: Row, { part, prints }: Image): boolean {
  const anchor = part.children.length > 0 ? prints[part.anchor] : undefined;
  return anchor === undefined || tokenOf([anchor]) === tokenOf([printAt(row, part.anchor)]);
}
