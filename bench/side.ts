/** Where a side keeps its data, and how it is to differ from the default. */
export interface Setting {
  readonly store: 'sqlite' | 'postgres' | 'mysql';
  /** A file's path, or a URL. */
  readonly address: string;
  readonly size?: number;
  /** Stream ids that rise over time, as UUIDv7 and serial numbers do, instead of random ones. */
  readonly orderedIds?: boolean;
  /** node:sqlite or postgres.js. */
  readonly otherDriver?: boolean;
}

/** One contestant. It lives in a process of its own. */
export interface Side {
  /** One operation, for one of the concurrent callers. */
  operate(caller: number): unknown;
  /** Throws unless all of `operations` were really done. */
  verify(operations: number): Promise<void> | void;
}

export type SideFactory = (setting: Setting) => Promise<Side> | Side;

export interface Deposit {
  readonly amount: number;
  readonly note: string;
}

export const DEPOSIT: Deposit = { amount: 1, note: 'a typical small payload' };
const EVENTS_PER_STREAM = 10;

/** Gives each caller a stream of its own, and a new one after ten commands. */
export function streamIds({ orderedIds }: Setting): (caller: number) => string {
  let made = 0;
  const newId = (): string => (orderedIds ? String(made++).padStart(36, '0') : crypto.randomUUID());
  const current: { id: string; left: number }[] = [];
  return (caller) => {
    const stream = (current[caller] ??= { id: '', left: 0 });
    if (stream.left === 0) Object.assign(stream, { id: newId(), left: EVENTS_PER_STREAM });
    stream.left--;
    return stream.id;
  };
}

export function expectCount(what: string, actual: unknown, expected: number): void {
  if (Number(actual) !== expected) throw new Error(`${what}: ${String(actual)}, not ${expected}`);
}
