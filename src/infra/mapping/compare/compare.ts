import { columnOf } from '../../stores/app-tables.js';
import type { AggregateChange, RowChange } from '../change.js';
import { type Image, sameImage, sameList } from '../image.js';
import type { Part } from '../layout.js';
import { printAt, type Row, storedPrint } from '../row.js';
import type { Schema } from '../schema.js';
import { type HintsOf, NO_HINTS } from './hints.js';
import { areAligned, match } from './match.js';
import { Identities } from './identities.js';
import { assertCertain, assertNoHiddenTwin, shownRows } from './shown-rows.js';

/**
 * Finds what must be written to give the aggregates of one save their new rows, parents before
 * children. Each root has a change, for its version, whether or not it differs.
 */
export function compare(
  aggregates: readonly AggregateChange[],
  hints: HintsOf = NO_HINTS,
): readonly RowChange[] {
  return new Comparison(aggregates, hints).changes;
}

class Comparison {
  readonly changes: RowChange[] = [];
  #identities: Identities | undefined;

  constructor(
    private readonly aggregates: readonly AggregateChange[],
    private readonly hints: HintsOf,
  ) {
    for (const aggregate of aggregates) {
      const { before, image, removed } = aggregate;
      // One that was added and removed again is written without children, to check its id.
      const wanted = removed ? { ...image, lists: [] } : image;
      if (before && removed) this.#delete(aggregate, before);
      else aggregate.after = this.#row(aggregate, undefined, before, wanted);
    }
  }

  get identities(): Identities {
    return (this.#identities ??= new Identities(this.aggregates, this.hints));
  }

  /** Gives the row as it will be. `moved` says that it had another parent. */
  #row(
    aggregate: AggregateChange,
    parent: Row | undefined,
    before: Row | undefined,
    image: Image,
    moved = false,
  ): Row {
    const { part } = image;
    const cells = before?.cells ?? [];
    const fresh = before?.fresh ?? true;
    const after: Row = {
      part,
      parent,
      id: aggregate.id,
      inContext: aggregate.inContext,
      cells,
      image,
      doubtful: before?.doubtful ?? false,
      lists: [],
      paired: [],
      fresh,
    };
    if (before?.doubtful && (moved || !sameImage(before.image as Image, image)))
      assertCertain(before);
    const columns = before ? changedColumns(before, image) : [];
    if (moved) columns.push(part.link);
    const differs = !before || columns.length > 0;
    if (differs) aggregate.differs = true;
    if (differs || !parent) this.changes.push({ aggregate, part, before, after, columns, cells });

    // A row of another mapping has other lists.
    const old = before?.part === part ? before : undefined;
    if (before && !old) this.#deleteChildren(aggregate, before);
    for (let place = 0; place < image.lists.length; place++) {
      const images = image.lists[place] as Image[];
      const same = old !== undefined && sameList(old.image?.lists[place], images);
      after.lists.push(
        same ? (old.lists[place] as Row[]) : this.#list(aggregate, after, old, place, images),
      );
      after.paired.push(!same || old.paired[place] === true);
    }
    return after;
  }

  #list(
    aggregate: AggregateChange,
    parent: Row,
    old: Row | undefined,
    place: number,
    images: Image[],
  ): Row[] {
    const part = parent.part.children[place] as Part;
    const rows = old ? shownRows(old, place) : [];
    // Rows that `fromRows` left out are left alone.
    const stored = old?.lists[place] ?? rows;
    const hidden = stored === rows ? undefined : stored.filter(({ image }) => !image);
    let list: Row[];
    if (areAligned(part, rows, images)) {
      list = images.map((image, at) => this.#row(aggregate, parent, rows[at], image));
    } else {
      const shown = old?.image?.lists[place];
      const rowOf = match(part, rows, shown, images, this.identities, this.hints(part));
      if (hidden) assertNoHiddenTwin(alteredRows(rows, rowOf), hidden);
      const [own, kept] = [new Set(rows), new Set(rowOf.values())];
      for (const row of rows.filter((each) => !kept.has(each))) {
        assertCertain(row);
        this.#delete(aggregate, row);
      }
      list = images.map((image) => {
        const row = rowOf.get(image);
        return this.#row(
          aggregate,
          parent,
          row,
          image,
          row && !own.has(row) && hasMoved(row, parent),
        );
      });
    }
    return hidden ? [...list, ...hidden] : list;
  }

  /** With all that is under it, but for the rows that have moved. */
  #delete(aggregate: AggregateChange, before: Row): void {
    aggregate.differs = true;
    if (before.parent && this.identities.isTaken(before)) return;
    const { part, cells } = before;
    this.changes.push({ aggregate, part, before, after: undefined, columns: [], cells });
    this.#deleteChildren(aggregate, before);
  }

  #deleteChildren(aggregate: AggregateChange, { lists }: Row): void {
    for (const list of lists) for (const row of list) this.#delete(aggregate, row);
  }
}

function alteredRows(rows: readonly Row[], rowOf: ReadonlyMap<Image, Row>): Row[] {
  const altered = new Set(rows);
  for (const [image, row] of rowOf) if (sameImage(row.image as Image, image)) altered.delete(row);
  return [...altered];
}

function hasMoved(row: Row, parent: Row): boolean {
  const anchor = printAt(parent, parent.part.anchor);
  return anchor === undefined || anchor !== printAt(row, row.part.link);
}

function changedColumns(before: Row, { part, prints }: Image): number[] {
  const shown = before.part === part ? (before.image?.prints ?? []) : [];
  const changed: number[] = [];
  for (let column = 0; column < prints.length; column++) {
    const [was, is] = [shown[column], prints[column]];
    if (is === was) continue;
    if (is === undefined) {
      if (was !== null && !keepsItsValue(part, column)) changed.push(column);
    } else if (was !== undefined || is !== storedPrint(before, column)) {
      changed.push(column);
    }
  }
  return changed;
}

/** Leaving out a value that the database or Drizzle made does not ask for a NULL that cannot be. */
function keepsItsValue(part: Part, place: number): boolean {
  const { notNull, hasDefault } = columnOf(part, place);
  return (
    place === part.primary ||
    place === part.anchor ||
    part.key.includes(place) ||
    (notNull && hasDefault)
  );
}

/** The same, for what only the database knows of a column. Nothing if that leaves no change. */
export function withoutImpossibleNulls(change: RowChange, schema: Schema): RowChange[] {
  const { part, after } = change;
  const { nullable, filled } = schema.of(part);
  const columns = change.columns.filter(
    (column) =>
      column === part.link ||
      after?.image?.values[column] !== undefined ||
      nullable[column] === true ||
      !filled[column],
  );
  if (columns.length === change.columns.length) return [change];
  return columns.length > 0 || !part.parent ? [{ ...change, columns }] : [];
}
