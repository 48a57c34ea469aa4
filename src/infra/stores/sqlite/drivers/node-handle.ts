import { statSync } from 'node:fs';
import { DatabaseError } from '../../../support/errors.js';
import { type Handle, REFUSE_CUT_TEXT, type Statement } from '../driver.js';
import type { RunResult } from '../driver-types.js';
import { GRAMMAR } from '../grammar.js';

export interface NodeSqlite {
  readonly DatabaseSync: new (path: string, options: object) => DatabaseSync;
  readonly StatementSync?: { readonly prototype: Partial<StatementSync> };
}

interface DatabaseSync {
  readonly isOpen: boolean;
  readonly isTransaction: boolean;
  location(): string | null;
  prepare(sql: string): StatementSync;
  exec(sql: string): void;
  function(name: string, implementation: () => never): void;
  close(): void;
}

interface StatementSync {
  readonly sourceSQL: string;
  setReturnArrays(on: boolean): void;
  setReadBigInts(on: boolean): void;
  run(...params: unknown[]): RunResult;
  get(...params: unknown[]): object | undefined;
  all(...params: unknown[]): object[];
}

/** Node 22 binds NULL for an empty view that has no memory behind it. */
const NO_BYTES = new Uint8Array(new ArrayBuffer(1), 0, 0);

/** Whether it reads a text only up to its first NUL, as on Node 22. */
export function cutsTextAtNul({ DatabaseSync }: NodeSqlite): boolean {
  const probe = new DatabaseSync(':memory:', {});
  const row = probe.prepare("select 'a' || char(0) as text").get() as { text: string };
  probe.close();
  return row.text === 'a';
}

/** Makes node:sqlite behave as better-sqlite3 does, above all where it would go wrong in silence. */
export class NodeHandle implements Handle {
  #journal: { readonly path: string; readonly inode: number | undefined } | undefined;

  constructor(
    readonly inner: DatabaseSync,
    private readonly cutsText: boolean,
  ) {
    if (cutsText) inner.function(REFUSE_CUT_TEXT, refuseCutText);
  }

  get open(): boolean {
    return this.inner.isOpen;
  }

  get inTransaction(): boolean {
    return this.inner.isOpen && this.inner.isTransaction;
  }

  prepare(sql: string): Statement {
    const statement = this.inner.prepare(sql);
    // It would run the first statement and pass over the rest.
    const rest = sql.slice(statement.sourceSQL.length);
    if (rest && /[^\s;]/.test(GRAMMAR.blank(rest)))
      throw new RangeError('The supplied SQL string contains more than one statement');
    return new NodeStatement(statement, this.cutsText);
  }

  exec(sql: string): void {
    this.inner.exec(sql);
  }

  /** Another copy of SQLite in this process, such as better-sqlite3's, deletes the journal as it closes. */
  assertSound(): void {
    if (!this.#journal) {
      // The first read makes it.
      this.inner.exec('select 1 from sqlite_master limit 1');
      const path = `${this.inner.location() ?? ''}-wal`;
      this.#journal = { path, inode: inodeOf(path) };
    }
    const { path, inode } = this.#journal;
    if (inode === undefined || inodeOf(path) === inode) return;
    throw new DatabaseError(
      "The database's journal was deleted under this process, so nothing more can be committed. " +
        'Restart it, and let no other SQLite driver in it open the file.',
    );
  }

  close(): void {
    if (this.inner.isOpen) this.inner.close();
  }
}

class NodeStatement implements Statement {
  #shape: (row: never) => unknown = asObject;

  constructor(
    private readonly inner: StatementSync,
    private readonly cutsText: boolean,
  ) {}

  raw(): this {
    return this.#asArrays(withBuffers);
  }

  pluck(): this {
    return this.#asArrays(firstOf);
  }

  safeIntegers(): this {
    this.inner.setReadBigInts(true);
    return this;
  }

  run(...params: unknown[]): RunResult {
    return this.inner.run(...bindable(params, this.cutsText));
  }

  get(...params: unknown[]): unknown {
    const row = this.inner.get(...bindable(params, this.cutsText));
    return row && this.#shape(row as never);
  }

  all(...params: unknown[]): unknown[] {
    return (this.inner.all(...bindable(params, this.cutsText)) as never[]).map(this.#shape);
  }

  #asArrays(shape: (row: unknown[]) => unknown): this {
    if (this.#shape === asObject) this.inner.setReturnArrays(true);
    this.#shape = shape;
    return this;
  }
}

function inodeOf(path: string): number | undefined {
  return statSync(path, { throwIfNoEntry: false })?.ino;
}

function bindable(params: unknown[], cutsText: boolean): unknown[] {
  const [first] = params;
  // It would take a leading object, such as a Date, for named parameters, and shift all the others.
  if (typeof first === 'object' && first !== null && !ArrayBuffer.isView(first))
    throw new TypeError('SQLite can only bind numbers, strings, bigints, buffers, and null');
  for (let at = 0; at < params.length; at++) {
    const value = params[at];
    if (typeof value === 'string') {
      if (cutsText && value.includes('\0')) refuseCutText();
    } else if (value === undefined) params[at] = null;
    else if (ArrayBuffer.isView(value) && value.byteLength === 0) params[at] = NO_BYTES;
  }
  return params;
}

function refuseCutText(): never {
  throw new DatabaseError(
    `A text holds a NUL character, where node:sqlite on Node ${process.versions.node} would cut it short ` +
      "when reading. Store it as a blob, or use Node 24 or sqlite() from 'aftercommit/sqlite'.",
  );
}

function firstOf(row: unknown[]): unknown {
  return asBuffer(row[0]);
}

function withBuffers(row: unknown[]): unknown[] {
  for (let at = 0; at < row.length; at++) row[at] = asBuffer(row[at]);
  return row;
}

/** Its own have no prototype. */
function asObject(row: object): object {
  return Object.fromEntries(Object.entries(row).map(([name, value]) => [name, asBuffer(value)]));
}

function asBuffer(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  const { buffer, byteOffset, byteLength } = value as Uint8Array;
  return Buffer.from(buffer, byteOffset, byteLength);
}
