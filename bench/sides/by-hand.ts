import { type Deposit, DEPOSIT, expectCount, type Setting, type Side, streamIds } from '../side.js';

export interface StoredEvent {
  readonly type: string;
  readonly data: string;
}

export function balanceOf(rows: readonly StoredEvent[]): number {
  let balance = 0;
  for (const row of rows)
    if (row.type === 'Deposited') balance += (JSON.parse(row.data) as Deposit).amount;
  return balance;
}

/** Decides on the next event of a stream: `[version, type, data, time]`. */
export function decide(rows: readonly StoredEvent[]): [number, string, string, number] {
  if (balanceOf(rows) !== rows.length) throw new Error('The stream was misread.');
  return [rows.length + 1, 'Deposited', JSON.stringify(DEPOSIT), Date.now()];
}

/** A side that commits a command with `commit`, then calls its one handler. */
export function commandSide(
  setting: Setting,
  commit: (stream: string) => unknown,
  countStored: () => unknown,
): Side {
  const nextId = streamIds(setting);
  let handled = 0;
  const handler = (): void => {
    handled += DEPOSIT.amount;
  };
  return {
    operate(caller) {
      const done = commit(nextId(caller));
      if (done instanceof Promise) return done.then(handler);
      handler();
    },
    async verify(operations) {
      expectCount('stored', await countStored(), operations);
      expectCount('handled', handled, operations);
    },
  };
}
