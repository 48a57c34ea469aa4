import { randomInt, randomUUID } from 'node:crypto';
import { brandOf } from '../../../domain/built-ins.js';
import { columnOf } from '../../stores/app-tables.js';
import type { AggregateChange, RowChange } from '../change.js';
import type { Part } from '../layout.js';
import { isExact, type Row, valueAt } from '../row.js';
import type { Schema } from '../schema.js';
import { detourOf, type Step } from './step.js';

const DAY_MS = 86_400_000;
/** So many random characters are no word or code. */
const SURELY_MEANINGLESS = 8;
const DIGITS = /^-?\d+(\.\d+)?$/;

/**
 * Makes the steps that move a row out of another's way. Two rows that swap a unique value cannot
 * do so in any order, unless one holds a third value meanwhile.
 */
export class StandIns {
  /** For each column, the range of its numbers in use, which each stand-in widens. */
  readonly #ranges = new Map<unknown, { low: number; high: number }>();

  constructor(
    private readonly schema: Schema,
    private readonly aggregates: readonly AggregateChange[],
  ) {}

  /** A step after which the row no longer refers to anything through these columns. */
  unlinking(step: Step, columns: readonly number[]): Step | undefined {
    const column = this.#free(step, columns).find((each) => this.mayBeNull(step.change.part, each));
    return column === undefined
      ? undefined
      : detourOf(step, { column, standIns: [null], required: true });
  }

  /**
   * A step after which the row no longer holds its value of these columns.
   *
   * @param far For a constraint under which near values may collide too.
   */
  vacating(step: Step, columns: readonly number[], far = false): Step | undefined {
    return this.#aside(step, this.#free(step, columns), far);
  }

  /** The same, through a column that stays as it is: two rows may trade nothing but their parents. */
  borrowing(step: Step, columns: readonly number[], far = false): Step | undefined {
    const { part, before, after, columns: changed } = step.change;
    if (step.kind !== 'update' || step.columns !== changed) return undefined;
    const spare = this.#loose(part, columns).filter(
      (column) =>
        !changed.includes(column) &&
        !part.refreshed.includes(column) &&
        // Other code may have changed a column that the aggregate does not hold.
        after?.image?.values[column] !== undefined &&
        isExact(before?.cells[column]),
    );
    const aside = this.#aside(step, spare, far);
    if (aside?.detour) (step.borrowed ??= new Set()).add(aside.detour.column);
    return aside;
  }

  #aside(step: Step, columns: readonly number[], far: boolean): Step | undefined {
    const { change } = step;
    const options = columns.map((column) => {
      const refers = this.schema
        .of(change.part)
        .foreignKeys.some((key) => key.columns.includes(column));
      // ON UPDATE CASCADE would pass a NULL on to other tables' rows, and never find them again.
      const passedOn = this.schema.isPassedOn(change.part, column);
      const nulls = this.mayBeNull(change.part, column) && !passedOn ? [null] : [];
      const unused = refers ? [] : this.#unused(change, column);
      return { column, values: [...(far ? unused.reverse() : unused), ...nulls] };
    });
    const best =
      options.find(({ values }) => values.includes(null)) ??
      options.find(({ values }) => values.length > 0);
    return best && detourOf(step, { column: best.column, standIns: best.values, required: false });
  }

  /** A row must stay findable by its key. */
  mayBeNull(part: Part, column: number): boolean {
    return (
      this.schema.of(part).nullable[column] === true &&
      column !== part.link &&
      !part.key.includes(column)
    );
  }

  /** The columns that the step overwrites anyway. */
  #free({ kind, change, columns: written }: Step, columns: readonly number[]): number[] {
    if (kind === 'insert' || !change.before) return [];
    return this.#loose(change.part, columns).filter(
      (column) => kind === 'delete' || written.includes(column),
    );
  }

  /** The columns that nothing hangs on. */
  #loose(part: Part, columns: readonly number[]): number[] {
    const referred = this.schema.references.flatMap(({ to, toColumns }) =>
      to === part ? toColumns : [],
    );
    const fixed = [-1, part.link, part.anchor, part.primary, part.version, ...referred];
    return columns.filter((column) => !fixed.includes(column));
  }

  /**
   * Values of the column's type that are probably free, the likeliest to pass a CHECK first. Where a
   * trigger could act on one, only such as mean nothing: no member of an enum, no lowered flag, and
   * no number next to those in use, which may be the next rank.
   */
  #unused(change: RowChange, place: number): unknown[] {
    const column = columnOf(change.part, place);
    const watched = this.schema.isWatched(change.part, place);
    const old = change.before && valueAt(change.before, place);
    if (column.enumValues?.length) {
      if (!watched) return column.enumValues.filter((value) => value !== old);
      return column.columnType.includes('Enum') ? [] : nonsenseFor(String(old));
    }
    if (typeof old === 'boolean') {
      // A flag that is raised for a while could be in the way itself.
      return old && (!watched || change.after?.image?.values[place] === false) ? [false] : [];
    }
    if (typeof old === 'string' && !DIGITS.test(old))
      return watched ? nonsenseFor(old) : Array.from({ length: 3 }, () => randomText(old.length));
    if (numberOf(old) === undefined) return [];
    const range = this.#rangeOf(change, place);
    const [high, low] = [++range.high, --range.low];
    const far = randomInt(1000, typeof old === 'object' ? 100_000 : 2 ** 30);
    // The nearer ones are for narrow types.
    const numbers = watched
      ? [10_000, far, 100].flatMap((gap) => [high + gap, low - gap])
      : [high, low, low - far, high + far];
    return numbers.map((free) => {
      if (typeof old === 'object') return new Date(free * DAY_MS);
      return typeof old === 'bigint' ? BigInt(free) : typeof old === 'string' ? String(free) : free;
    });
  }

  #rangeOf({ part }: RowChange, place: number): { low: number; high: number } {
    const column = columnOf(part, place);
    const known = this.#ranges.get(column);
    if (known) return known;
    const range = { low: Infinity, high: -Infinity };
    const visit = (row: Row | undefined): void => {
      for (const value of row?.part.table === part.table
        ? [valueAt(row, place), row.image?.values[place]]
        : []) {
        range.low = Math.min(range.low, Math.floor(numberOf(value) ?? Infinity));
        range.high = Math.max(range.high, Math.ceil(numberOf(value) ?? -Infinity));
      }
      for (const list of row?.lists ?? []) list.forEach(visit);
    };
    for (const { before, after } of this.aggregates) [before, after].forEach(visit);
    this.#ranges.set(column, range);
    return range;
  }
}

function randomText(length: number): string {
  return randomUUID().slice(0, Math.max(1, length));
}

/** A short random text may well be one of the application's codes. */
function nonsenseFor({ length }: string): string[] {
  if (length >= SURELY_MEANINGLESS) return [randomText(length), randomText(length)];
  const long = randomText(SURELY_MEANINGLESS);
  return [
    `~${long}`,
    long,
    ...['~', '^', '|'].map((mark) => mark + long.slice(0, Math.max(0, length - 1))),
  ];
}

function numberOf(value: unknown): number | undefined {
  const number =
    brandOf(value) === 'Date'
      ? Number(value) / DAY_MS
      : typeof value === 'object'
        ? NaN
        : Number(value);
  return Number.isFinite(number) ? number : undefined;
}
