import {
  type DomainEvent,
  type EventDefinitions,
  EventSourcedAggregate,
  UnreadableEventError,
} from 'aftercommit';
import { expect, test } from 'vitest';
import { onStores } from '../support/harness.js';

/** One class as some release of the application defines it. Its state lists its events. */
function release(events: EventDefinitions) {
  return class Account extends EventSourcedAggregate<DomainEvent, DomainEvent[]> {
    static readonly type = 'account';
    static readonly events = events;
    protected initialState() {
      return [];
    }
    protected evolve(state: DomainEvent[], event: DomainEvent) {
      return [...state, event];
    }
    emit(event: DomainEvent) {
      this.record(event);
    }
  };
}

const toCents = ({ euros }: { euros: number }) => ({ cents: euros * 100 });
const withCurrency = (data: { cents: number }) => ({ ...data, currency: 'EUR' });
const First = release({});
const Second = release({ Paid: { upcasters: [toCents] } });
const Third = release({ Deposited: { renamedFrom: ['Paid'], upcasters: [toCents, withCurrency] } });

onStores({}, (harness) => {
  async function record(Class: typeof First, type: string, data: unknown) {
    const { uow } = harness.open();
    const accounts = uow.repository(Class);
    await uow.run(async () => {
      const account = (await accounts.find('a')) ?? new Class('a');
      account.emit({ type, data });
      accounts.add(account);
    });
    return { uow, accounts };
  }

  test('every reader sees old events in their present name and shape', async () => {
    await record(First, 'Paid', { euros: 1 });
    await record(Second, 'Paid', { cents: 200 });
    const { uow, accounts } = await record(Third, 'Deposited', { cents: 300, currency: 'EUR' });
    const expected = [100, 200, 300].map((cents) => ({
      type: 'Deposited',
      data: { cents, currency: 'EUR' },
    }));

    expect((await accounts.get('a')).state).toEqual(expected);
    expect((await accounts.get('a', { asOf: 2 })).state).toEqual(expected.slice(0, 2));
    expect(await accounts.history('a')).toMatchObject(expected);
    const delivered: unknown[] = [];
    const options = { from: 'beginning', types: ['Deposited' as never] } as const;
    await uow.subscribe('deposits', (event) => void delivered.push(event), options).caughtUp();
    expect(delivered).toMatchObject(expected);
    const logged = [];
    for await (const { event } of uow.readLog()) logged.push(event);
    expect(logged).toMatchObject(expected);
  });

  test('an event from a newer release is refused, not misread', async () => {
    await record(Second, 'Paid', { cents: 200 });
    const accounts = harness.open().uow.repository(First);
    await expect(accounts.get('a')).rejects.toThrow(/schema version 2, and this program knows 1/);
    await expect(accounts.history('a')).rejects.toThrow(UnreadableEventError);
  });

  test('an upcaster that throws names the event', async () => {
    await record(First, 'Paid', null);
    await expect(harness.open().uow.repository(Second).get('a')).rejects.toMatchObject({
      code: 'UNREADABLE_EVENT',
      message: expect.stringContaining('"Paid", version 1 of account "a"') as string,
      cause: expect.any(TypeError) as Error,
    });
  });
});
