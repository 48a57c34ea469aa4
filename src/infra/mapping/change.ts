import type { Cell } from '../stores/app-tables.js';
import type { EventRow } from '../stores/records.js';
import type { InContext } from '../support/async-context.js';
import type { Generated } from './generated.js';
import type { Image } from './image.js';
import type { Layout, Part } from './layout.js';
import type { Print } from './print.js';
import { printAt, type Row } from './row.js';

/** One aggregate in one save. */
export interface AggregateChange {
  readonly type: string;
  readonly id: string;
  readonly layout: Layout;
  /** Where it was loaded or added. Every function of the application's is called for it through this. */
  readonly inContext: InContext;
  readonly generated: Generated;
  /** Nothing if it is new. */
  readonly before: Row | undefined;
  readonly image: Image;
  readonly removed: boolean;
  /** The save gives them their versions. */
  readonly events: readonly EventRow[];
  /** Whether it has a last event that is stored, and so shows its version. */
  readonly endsInLog: boolean;
  /** The version that the unit knows. */
  readonly expected: number;
  /** Whether the unit has run statements of its own. */
  readonly afterStatements: boolean;
  /** Set by comparing: its rows once they are written. */
  after: Row | undefined;
  /** Set by comparing: whether any of its rows has to be written. */
  differs: boolean;
  /** Set by writing a removal: how many rows it has in each table just then. */
  storedCounts?: ReadonlyMap<Part, number>;
  /** Set by writing: what its root then has. */
  version: number;
}

/** What must happen to one row. */
export interface RowChange {
  readonly aggregate: AggregateChange;
  readonly part: Part;
  /** Nothing for an insert. */
  readonly before: Row | undefined;
  /** Nothing for a delete. */
  readonly after: Row | undefined;
  /** Of an update, those that differ. `link` is among them if the row has another parent. */
  readonly columns: readonly number[];
  /** The row in the database, while the save is written. */
  cells: Cell[];
}

/** Each change raises the version: by one for each event, or by one if there is none. */
export function stepsOf({ events }: AggregateChange): number {
  return Math.max(1, events.length);
}

/** What the row will hold. A changed value that has become `undefined` is written as NULL. */
export function printAfter({ part, after, columns }: RowChange, column: number): Print {
  if (!after) return undefined;
  const written = column !== part.link && columns.includes(column);
  return written ? (after.image?.prints[column] ?? null) : printAt(after, column);
}
