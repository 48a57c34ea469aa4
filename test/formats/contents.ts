// What the committed databases hold. Later releases add to this file; they never change it.
import { defineCodec, EventSourcedAggregate } from 'aftercommit';

export class Money {
  constructor(readonly cents: bigint) {}
}

interface Written {
  type: 'Written';
  data: unknown;
}

export interface JournalState {
  entries: unknown[];
}

export class Journal extends EventSourcedAggregate<Written, JournalState> {
  static readonly type = 'journal';
  static readonly codecs = [
    defineCodec({
      name: 'money',
      class: Money,
      encode: (money: Money) => money.cents,
      decode: (cents: bigint) => new Money(cents),
    }),
  ];
  /** How many events have been applied in this process, which shows whether a snapshot was used. */
  static applied = 0;

  protected initialState(): JournalState {
    return { entries: [] };
  }

  protected evolve({ entries }: JournalState, { data }: Written): JournalState {
    Journal.applied++;
    return { entries: [...entries, data] };
  }

  write(data: unknown): void {
    this.record({ type: 'Written', data });
  }
}

/** Every tag that an event can have. */
export const EVERY_KIND = {
  plain: { text: 'Zoë 🛒 \\ \' "\n', number: 1.5, flag: true, nothing: null, list: [1] },
  dates: [new Date('2001-02-03T04:05:06.789Z'), new Date(NaN)],
  bigint: 2n ** 70n,
  numbers: [NaN, Infinity, -Infinity, -0],
  string: 'NUL \0 and half a pair \ud800',
  undefined: [undefined],
  object: { $: 'Date', value: 'no date' },
  map: new Map<unknown, unknown>([[1n, new Set(['a', new Date(0)])]]),
  bytes: new Uint8Array([0, 127, 255]),
  buffer: Buffer.from('buffer'),
  money: new Money(1999n),
};

/** And what only results and snapshots keep. */
export const RESULT = {
  ...EVERY_KIND,
  missing: undefined,
  dictionary: Object.assign(Object.create(null) as object, { key: 1 }),
};

export const METADATA = { correlationId: 'request-1', at: new Date(0) };
export const SNAPSHOTS = { every: 2, stateVersion: 1 };
export const KEY = 'key 🔑';

/** The log in order. Both subscriptions stopped after five events; `behind` parked the third. */
export const LOG = [
  { id: 'kinds', version: 1, data: EVERY_KIND },
  { id: 'kinds', version: 2, data: 'second' },
  { id: 'Zoë 🛒', version: 1, data: 'parked' },
  { id: 'Zoë 🛒', version: 2, data: 'behind the parked one' },
  { id: 'KINDS ', version: 1, data: 'another aggregate' },
  { id: 'kinds', version: 3, data: 'after the snapshot, and without a position on a server' },
];

/** What format 1.1 adds to that. */
export const FAR = new Date('2999-01-01');
export const SCHEDULE = { cron: '0 8 29 2 *', timeZone: 'Europe/Berlin' };
