import { createUnitOfWork, type ErrorContext, type RunOptions, type Store } from 'aftercommit';
import { memory } from 'aftercommit/testing';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished } from 'vitest';
import { createDatabase, type Database, SERVER_URLS, type SqlKind } from './databases.js';
import { Cart, cartMapping, Counter } from './domain.js';
import { type Db, openStore, type StoreOptions } from './open-store.js';
import { createTables, type Schema, SCHEMAS } from './schema.js';

/** Tests ask what a store can do, never which one it is. */
export interface Capabilities {
  /** It has `uow.db`, and other processes can open it. */
  sql: boolean;
  /** It has a pool, row locks and several writers at once; otherwise, one write lock. */
  server: boolean;
  deferredConstraints: boolean;
  /** A failed statement spoils the rest of its transaction. */
  errorsAbort: boolean;
  returning: boolean;
}

export type Kind = SqlKind | 'memory';

const CAPABILITIES: Record<Kind, Capabilities> = {
  memory: {
    sql: false,
    server: false,
    deferredConstraints: false,
    errorsAbort: false,
    returning: false,
  },
  sqlite: {
    sql: true,
    server: false,
    deferredConstraints: true,
    errorsAbort: false,
    returning: true,
  },
  postgres: {
    sql: true,
    server: true,
    deferredConstraints: true,
    errorsAbort: true,
    returning: true,
  },
  mysql: {
    sql: true,
    server: true,
    deferredConstraints: false,
    errorsAbort: false,
    returning: false,
  },
};

const TABLES = [
  'notes',
  'cart_lines',
  'cart_tags',
  'carts',
  ...[
    'events',
    'snapshots',
    'removals',
    'idempotency_keys',
    'subscriptions',
    'subscription_partitions',
    'subscription_workers',
    'subscription_holds',
    'jobs',
    'redactions',
  ].map((name) => `aftercommit_${name}`),
];

export interface OpenOptions {
  store?: Store<Db>;
  storeOptions?: StoreOptions;
  defaults?: RunOptions;
}

/** One store under test. Each test starts with empty tables, and what it opens is closed after it. */
export class Harness {
  readonly can: Capabilities;
  readonly schema: Schema;
  /** Not for the memory store. */
  database!: Database;
  #memory: Store<Db> | undefined;

  constructor(readonly kind: Kind) {
    this.can = CAPABILITIES[kind];
    this.schema = SCHEMAS[kind === 'memory' ? 'sqlite' : kind];
    beforeAll(async () => {
      if (kind === 'memory') return;
      this.database = await createDatabase(kind);
      await using uow = createUnitOfWork({ store: this.store() });
      await uow.ready();
      for (const statement of createTables(kind)) await this.database.query(statement);
    });
    beforeEach(() => this.empty());
    afterAll(async () => {
      if (this.can.sql) await this.database.drop();
    });
  }

  async empty(): Promise<void> {
    this.#memory = undefined;
    if (this.can.sql) for (const table of TABLES) await this.database.query(`delete from ${table}`);
  }

  /** Every call within a test gives the same data. */
  store(options: StoreOptions = {}): Store<Db> {
    if (this.kind !== 'memory') return openStore(this.kind, this.database.address, options);
    return (this.#memory ??= memory<Db>({ lockTimeout: options.lockTimeout }));
  }

  /** The test fails if it leaves anything in `errors`; take the expected ones out with `splice`. */
  open({ store, storeOptions, defaults }: OpenOptions = {}) {
    const errors: { error: unknown; context: ErrorContext }[] = [];
    const uow = createUnitOfWork({
      store: store ?? this.store(storeOptions),
      aggregates: [Counter, Cart],
      defaults,
      onError: (error, context) => errors.push({ error, context }),
    });
    onTestFinished(async () => {
      await uow.close({ timeout: 1000 });
      expect(errors).toEqual([]);
    });
    const { notes } = this.schema;
    const counters = uow.repository(Counter);
    return {
      uow,
      errors,
      counters,
      carts: uow.repository(Cart, { mapping: cartMapping(this.schema) }),
      /** Inserts a note through `uow.db`. */
      write: async (id: number, body?: string) => {
        await uow.db.insert(notes).values({ id, body });
      },
      /** The ids of the notes that the caller can see. */
      rows: async () => (await uow.db.select().from(notes).orderBy(notes.id)).map(({ id }) => id),
      /** Commits an `Added` event for each amount, creating the counter if need be. */
      add: (id: string, ...amounts: number[]) =>
        uow.run(async () => {
          const counter = (await counters.find(id)) ?? new Counter(id);
          for (const amount of amounts) counter.add(amount);
          counters.add(counter);
        }),
    };
  }
}

export type App = ReturnType<Harness['open']>;

/** Defines a suite for each store that has the capabilities named. STORES=sqlite,mysql narrows them. */
export function onStores(needs: Partial<Capabilities>, suite: (harness: Harness) => void): void {
  const chosen = process.env.STORES?.split(',');
  for (const [kind, can] of Object.entries(CAPABILITIES) as [Kind, Capabilities][]) {
    if (Object.entries(needs).some(([name, value]) => can[name as keyof Capabilities] !== value))
      continue;
    const reachable = kind === 'memory' || kind === 'sqlite' || Boolean(SERVER_URLS[kind]);
    describe.skipIf(!reachable || chosen?.includes(kind) === false)(kind, () =>
      suite(new Harness(kind)),
    );
  }
}
