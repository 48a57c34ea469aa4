import { createUnitOfWork, EventSourcedAggregate, type Store } from 'aftercommit';
import { type Deposit, DEPOSIT, type Setting, streamIds } from '../side.js';

interface Deposited {
  type: 'Deposited';
  data: Deposit;
}

export class Account extends EventSourcedAggregate<Deposited, { balance: number }> {
  static readonly type = 'account';

  protected initialState() {
    return { balance: 0 };
  }

  protected evolve(state: { balance: number }, event: Deposited) {
    return { balance: state.balance + event.data.amount };
  }

  deposit(data = DEPOSIT): void {
    this.record({ type: 'Deposited', data });
  }
}

/** With the default options. Only the driver in use is loaded. */
export async function storeOf({ store, address, otherDriver }: Setting): Promise<Store> {
  if (otherDriver && store === 'sqlite')
    return (await import('aftercommit/node-sqlite')).nodeSqlite(address);
  if (otherDriver) return (await import('aftercommit/postgres-js')).postgresJs(address);
  if (store === 'sqlite') return (await import('aftercommit/sqlite')).sqlite(address);
  if (store === 'postgres') return (await import('aftercommit/postgres')).postgres(address);
  return (await import('aftercommit/mysql')).mysql(address);
}

export async function openBank(setting: Setting) {
  const uow = createUnitOfWork({ store: await storeOf(setting), aggregates: [Account] });
  await uow.ready();
  const accounts = uow.repository(Account);
  const nextId = streamIds(setting);

  return {
    uow,
    accounts,
    command: (caller: number, data?: Deposit): Promise<void> => {
      const id = nextId(caller);
      return uow.run(async () => {
        let account = await accounts.find(id);
        if (!account) accounts.add((account = new Account(id)));
        account.deposit(data);
      });
    },
    /** Adds `events` to the log, in streams of ten. */
    fill: async (events: number): Promise<void> => {
      for (let done = 0; done < events; done += 5000) {
        await uow.run(() => {
          for (let count = done; count < Math.min(events, done + 5000); count += 10) {
            const account = new Account(crypto.randomUUID());
            for (let version = 1; version <= 10; version++) account.deposit();
            accounts.add(account);
          }
        });
      }
    },
    /** Stores one stream of `events`. */
    lengthen: (id: string, events: number): Promise<void> =>
      uow.run(() => {
        const account = new Account(id);
        for (let count = 0; count < events; count++) account.deposit();
        accounts.add(account);
      }),
    countAfter: async (after: number): Promise<number> => {
      let count = 0;
      for await (const entry of uow.readLog({ after })) count += entry.event.data.amount;
      return count;
    },
  };
}
