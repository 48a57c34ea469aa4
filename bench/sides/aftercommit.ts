import { createUnitOfWork } from 'aftercommit';
import { count, sql } from 'drizzle-orm';
import { expectCount, type SideFactory } from '../side.js';
import { Account, openBank } from './account.js';
import { CREATE_NOTES, notes } from './tables.js';

/** `size` is the number of events that the log starts with. */
export const commands: SideFactory = async (setting) => {
  const bank = await openBank(setting);
  let handled = 0;
  bank.uow.on('Deposited', (event) => (handled += event.data.amount));
  return {
    operate: (caller) => bank.command(caller),
    async verify(operations) {
      expectCount('stored', await bank.countAfter(setting.size ?? 0), operations);
      expectCount('handled', handled, operations);
    },
  };
};

export const commandsWithSubscription: SideFactory = async (setting) => {
  const bank = await openBank(setting);
  let handled = 0;
  let delivered = 0;
  bank.uow.on('Deposited', () => handled++);
  const subscription = bank.uow.subscribe('count', () => delivered++, { from: 'beginning' });
  return {
    operate: (caller) => bank.command(caller),
    async verify(operations) {
      await subscription.caughtUp();
      expectCount('handled', handled, operations);
      expectCount('delivered', delivered, operations);
    },
  };
};

export const insert: SideFactory = async ({ address }) => {
  const { sqlite } = await import('aftercommit/sqlite');
  const uow = createUnitOfWork({ store: sqlite(address) });
  await uow.db.run(sql.raw(CREATE_NOTES));
  return {
    operate: () =>
      uow.run(async () => {
        await uow.db.insert(notes).values({ body: 'a note' });
      }),
    async verify(operations) {
      expectCount(
        'stored',
        (await uow.db.select({ rows: count() }).from(notes))[0]?.rows,
        operations,
      );
    },
  };
};

export const rebuild: SideFactory = async (setting) => {
  const { accounts, lengthen } = await openBank(setting);
  const { size = 0 } = setting;
  await lengthen('long', size);
  let total = 0;
  return {
    async operate() {
      const account = await accounts.get('long');
      total += account.state.balance;
    },
    verify: (operations) => expectCount('replayed', total, operations * size),
  };
};

/** The stream ends 50 events past its snapshot, the average for one every 100. */
export const loadWithSnapshots: SideFactory = async (setting) => {
  const { uow, lengthen } = await openBank(setting);
  const { size = 0 } = setting;
  const accounts = uow.repository(Account, { snapshots: { every: 100, stateVersion: 1 } });
  await lengthen('long', size - 50);
  await accounts.get('long');
  await uow.idle();
  for (let count = 0; count < 50; count++)
    await uow.run(async () => (await accounts.get('long')).deposit());
  let total = 0;
  return {
    async operate() {
      const account = await accounts.get('long');
      total += account.state.balance;
    },
    verify: (operations) => expectCount('balance', total, operations * size),
  };
};

export const catchUp: SideFactory = async (setting) => {
  const { uow } = await openBank(setting);
  let total = 0;
  return {
    async operate() {
      const subscription = uow.subscribe(
        crypto.randomUUID(),
        (event) => {
          total += event.data.amount;
        },
        { from: 'beginning' },
      );
      await subscription.caughtUp();
      await subscription.stop();
    },
    verify: (operations) => expectCount('delivered', total, operations * (setting.size ?? 0)),
  };
};
