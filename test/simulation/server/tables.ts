import { SHAPES } from '../../../src/infra/stores/records.js';
import type { Transaction } from './transaction.js';

export type Row = Readonly<Record<string, unknown>>;

/** The place of one key. Whoever holds its lock sees `changed`, and all others `committed`. */
export interface Slot {
  readonly table: TableName;
  committed: Row | undefined;
  changed: Row | undefined;
  holder: Transaction | undefined;
}

/** The columns of each table's key. Rows are grouped by the first. */
const KEYS = {
  ...(Object.fromEntries(Object.entries(SHAPES).map(([kind, { key }]) => [kind, key])) as Record<
    keyof typeof SHAPES,
    readonly string[]
  >),
  events: ['aggregateId', 'aggregateType', 'version'],
  jobs: ['name', 'key'],
  /** The application's mapped aggregates. */
  notes: ['id'],
  /** What its transactional handlers write. */
  effects: ['consumer', 'serial'],
  /** The fate of each job that was ever stored, for the checks. */
  scheduled: ['id'],
};

export type TableName = keyof typeof KEYS;

export class Tables {
  readonly #groups = new Map<TableName, Map<unknown, Map<string, Slot>>>();

  /** The slot of a row's key, whether or not it has a row yet. */
  slotOf(table: TableName, row: Row): Slot {
    const columns = KEYS[table];
    const groups = this.#groupsOf(table);
    let group = groups.get(row[columns[0]!]);
    if (!group) groups.set(row[columns[0]!], (group = new Map<string, Slot>()));
    const key = columns.map((column) => row[column]).join('\0');
    let slot = group.get(key);
    if (!slot)
      group.set(
        key,
        (slot = { table, committed: undefined, changed: undefined, holder: undefined }),
      );
    return slot;
  }

  /** The slots whose rows meet the condition, as `reader` sees them. */
  find(table: TableName, where: Row, reader?: Transaction): Slot[] {
    const groups = this.#groupsOf(table);
    const first = where[KEYS[table][0]!] as string | { in?: string[] } | undefined;
    const names = typeof first === 'string' ? [first] : (first?.in ?? groups.keys());
    const tests = testsOf(where);
    const found: Slot[] = [];
    for (const name of new Set<unknown>(names)) {
      for (const slot of groups.get(name)?.values() ?? []) {
        const row = reader && slot.holder === reader ? slot.changed : slot.committed;
        if (row && passes(row, tests)) found.push(slot);
      }
    }
    return found;
  }

  /** The committed rows. */
  rows<T = Row>(table: TableName, where: Row = {}): T[] {
    return this.find(table, where).map(({ committed }) => committed as T);
  }

  /** A copy of what is committed. */
  backup(): Tables {
    const copy = new Tables();
    for (const table of this.#groups.keys())
      for (const row of this.rows(table)) copy.slotOf(table, row).committed = row;
    return copy;
  }

  #groupsOf(table: TableName): Map<unknown, Map<string, Slot>> {
    let groups = this.#groups.get(table);
    if (!groups) this.#groups.set(table, (groups = new Map<unknown, Map<string, Slot>>()));
    return groups;
  }
}

type Test = (row: Row) => boolean;

function passes(row: Row, tests: readonly Test[]): boolean {
  for (const test of tests) if (!test(row)) return false;
  return true;
}

function testsOf(where: Row): Test[] {
  const tests: Test[] = [];
  for (const column in where) {
    const condition = where[column];
    if (condition === undefined) continue;
    if (condition === null || typeof condition !== 'object') {
      tests.push((row) => row[column] === condition);
      continue;
    }
    for (const [operator, operand] of Object.entries(condition)) {
      if (operand === undefined) continue;
      const holds = OPERATORS[operator]!(operand as never);
      tests.push((row) => row[column] !== null && holds(row[column] as never, row));
    }
  }
  return tests;
}

type Operator = (operand: never) => (value: never, row: Row) => boolean;

const OPERATORS: Record<string, Operator> = {
  in(values: unknown[]) {
    const set = new Set(values);
    return (value) => set.has(value);
  },
  notIn: (values: unknown[]) => (value) => !values.includes(value),
  gt: (limit: number) => (value: number) => value > limit,
  lte: (limit: number) => (value: number) => value <= limit,
  gtByPartition: (limits: number[]) => (value: number, row) =>
    value > limits[row.partition as number]!,
  lteByPartition: (limits: number[]) => (value: number, row) =>
    value <= limits[row.partition as number]!,
  startsWith: (prefix: string) => (value: string) => value.startsWith(prefix),
  contains: (part: string) => (value: string) => value.includes(part),
};
