import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { type Deposit, DEPOSIT, type SideFactory } from '../side.js';
import { commandSide } from './by-hand.js';

// Emmett is installed apart from the project, under bench/peers, so these stand in for its types.
interface EventStore {
  readStream(stream: string): Promise<{ events: unknown[] }>;
}
interface Emmett {
  CommandHandler(options: {
    evolve(balance: number, event: { data: Deposit }): number;
    initialState(): number;
  }): (store: EventStore, stream: string, decide: () => object) => Promise<unknown>;
}
interface Stores {
  getSQLiteEventStore(options: { fileName: string }): EventStore;
  getPostgreSQLEventStore(url: string): EventStore;
}

export const commands: SideFactory = async (setting) => {
  const { store: kind, address } = setting;
  const load = createRequire(resolve('bench/peers', kind, 'package.json'));
  const emmett = load('@event-driven-io/emmett') as Emmett;
  const stores = load(
    `@event-driven-io/emmett-${kind === 'sqlite' ? kind : 'postgresql'}`,
  ) as Stores;
  const store =
    kind === 'sqlite'
      ? stores.getSQLiteEventStore({ fileName: address })
      : stores.getPostgreSQLEventStore(address);
  await store.readStream('makes-the-schema');
  const handle = emmett.CommandHandler({
    evolve: (balance, event) => balance + event.data.amount,
    initialState: () => 0,
  });

  const streams = new Set<string>();
  return commandSide(
    setting,
    (stream) => {
      streams.add(stream);
      return handle(store, stream, () => ({ type: 'Deposited', data: DEPOSIT }));
    },
    async () => {
      let stored = 0;
      for (const stream of streams) stored += (await store.readStream(stream)).events.length;
      return stored;
    },
  );
};
