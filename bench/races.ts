import type { Turn } from './child.js';
import { withDatabase } from './databases.js';
import { Child } from './processes.js';
import type { Setting } from './side.js';
import { percentile } from './statistics.js';

const WARM_UP_MS = 2000;
/** V8 optimizes a function only after thousands of calls, which a lone caller is slow to make. */
const WARM_UP_OPERATIONS = 15_000;
const MAX_WARM_UP_TURNS = 10;
const TURN_MS = 500;
const TURNS = 15;
const TURNS_OF_LONG_OPERATIONS = 5;

interface Entrant {
  readonly side: string;
  readonly size?: number;
  /** Whether the log starts with `size` events. */
  readonly filled?: boolean;
  /** The checkout whose build it runs on. Default: this one. */
  readonly checkout?: string;
  /** The executable that it runs on. Default: this one. */
  readonly node?: string;
}

export interface Race {
  readonly work: string;
  readonly against: string;
  readonly target?: number;
  readonly store: Setting['store'];
  readonly callers: number;
  readonly orderedIds?: boolean;
  readonly otherDriver?: boolean;
  /** Whether it belongs in the table of mapped aggregates. */
  readonly ownTables?: boolean;
  readonly ours: Entrant;
  readonly theirs: Entrant;
}

export interface Score {
  readonly rate: number;
  readonly p50: number;
  readonly p99: number;
}

export interface Result {
  readonly race: Race;
  readonly ratio: number;
  readonly ours: Score;
  readonly theirs: Score;
}

const NAMES = { sqlite: 'SQLite', postgres: 'PostgreSQL', mysql: 'MySQL' };
const million = { size: 1_000_000, filled: true };

function commands(
  store: Race['store'],
  callers: number,
  against: string,
  side: string,
  target: number,
): Race {
  const work = `${NAMES[store]}, ${callers} caller${callers > 1 ? 's' : ''}`;
  return {
    work,
    against,
    target,
    store,
    callers,
    ours: { side: 'aftercommit.commands' },
    theirs: { side },
  };
}

function mapped(
  store: Race['store'],
  callers: number,
  driver: string,
  side: string,
  target: number,
): Race {
  const race = commands(store, callers, `hand-written ${driver}`, `ordersByHand.${side}`, target);
  const ours = { side: 'orders.commands' };
  return { ...race, work: `Own tables: ${race.work}`, ownTables: true, ours };
}

function onSqlite(
  work: string,
  against: string,
  ours: Entrant,
  theirs: Entrant,
  target?: number,
): Race {
  return { work, against, target, store: 'sqlite', callers: 1, ours, theirs };
}

export const RACES: readonly Race[] = [
  mapped('sqlite', 1, 'better-sqlite3', 'sqlite', 0.7),
  mapped('sqlite', 64, 'better-sqlite3', 'sqlite', 2.5),
  mapped('postgres', 1, 'pg', 'postgres', 0.85),
  mapped('postgres', 32, 'pg', 'postgres', 2.5),
  mapped('mysql', 32, 'mysql2', 'mysql2', 1.3),
  {
    ...mapped('postgres', 32, 'pg', 'postgresUpdate', 0.8),
    work: '`uow.db` and an event: PostgreSQL, 32 callers',
    ours: { side: 'orders.update' },
  },
  commands('sqlite', 1, 'hand-written better-sqlite3', 'sqlite.commands', 0.85),
  commands('sqlite', 1, 'plain Drizzle', 'sqlite.drizzleCommands', 1.5),
  commands('sqlite', 64, 'hand-written better-sqlite3', 'sqlite.commands', 4),
  {
    ...commands('sqlite', 64, 'hand-written better-sqlite3', 'sqlite.commands', 4),
    work: 'SQLite, 64 callers, ordered ids',
    orderedIds: true,
  },
  commands('sqlite', 1, 'Emmett 0.38.5', 'emmett.commands', 15),
  onSqlite(
    'A unit with one insert',
    'a plain Drizzle transaction',
    { side: 'aftercommit.insert' },
    { side: 'sqlite.drizzleInsert' },
    1,
  ),
  commands('postgres', 1, 'hand-written pg', 'servers.postgres', 0.9),
  commands('postgres', 32, 'hand-written pg', 'servers.postgres', 1.5),
  commands('postgres', 32, 'Emmett 0.42.0', 'emmett.commands', 4),
  commands('mysql', 32, 'hand-written mysql2', 'servers.mysql2', 1.5),
  onSqlite(
    'Rebuilding 10,000 events',
    'a bare SELECT',
    { side: 'aftercommit.rebuild', size: 10_000 },
    { side: 'sqlite.rebuild', size: 10_000 },
    0.7,
  ),
  onSqlite(
    'Catching up on 1,000,000 events',
    'a bare paged scan',
    { side: 'aftercommit.catchUp', ...million },
    { side: 'sqlite.scan', ...million },
    0.5,
  ),
  onSqlite(
    'Commands on 1,000,000 events',
    'on 100,000',
    { side: 'aftercommit.commands', ...million },
    { side: 'aftercommit.commands', size: 100_000, filled: true },
    0.85,
  ),
  onSqlite(
    'Loading 100,000 events, with snapshots',
    'loading 1,000',
    { side: 'aftercommit.loadWithSnapshots', size: 100_000 },
    { side: 'aftercommit.loadWithSnapshots', size: 1000 },
    0.5,
  ),
  onSqlite(
    'Commands with a subscription',
    'without',
    { side: 'aftercommit.commandsWithSubscription' },
    { side: 'aftercommit.commands' },
  ),
];

/** Both sides stay alive and take short turns, so that a drift of the machine hits them alike. */
export function run(race: Race): Promise<Result> {
  return withSide(race, race.ours, (ours) =>
    withSide(race, race.theirs, async (theirs) => {
      const take = (child: Child, ms: number) =>
        child.ask<Turn>({ do: 'turn', callers: race.callers, ms });
      const rate = await warmUp((ms) => take(ours, ms));
      await warmUp((ms) => take(theirs, ms));
      const turns = { ours: [] as Turn[], theirs: [] as Turn[] };
      for (let round = 0; round < (rate < 2 ? TURNS_OF_LONG_OPERATIONS : TURNS); round++) {
        const order =
          round % 2 === 0 ? (['ours', 'theirs'] as const) : (['theirs', 'ours'] as const);
        for (const who of order) turns[who].push(await take({ ours, theirs }[who], TURN_MS));
      }
      const ratios = turns.ours.map(
        (turn, round) => turn.rate / (turns.theirs[round]?.rate ?? NaN),
      );
      return {
        race,
        ratio: percentile(ratios, 0.5),
        ours: score(turns.ours),
        theirs: score(turns.theirs),
      };
    }),
  );
}

/** Gives the last rate. An operation that takes long has loops of its own to warm it up. */
async function warmUp(take: (ms: number) => Promise<Turn>): Promise<number> {
  for (let turns = 1, operations = 0; ; turns++) {
    const { rate, latencies } = await take(WARM_UP_MS);
    operations += latencies.length;
    if (rate < 100 || operations >= WARM_UP_OPERATIONS || turns === MAX_WARM_UP_TURNS) return rate;
  }
}

function withSide<T>(
  { store, orderedIds, otherDriver }: Race,
  { side, size, filled, checkout, node }: Entrant,
  work: (child: Child) => Promise<T>,
): Promise<T> {
  return withDatabase(store, filled ? (size ?? 0) : 0, async (address) => {
    const child = new Child(checkout, node);
    try {
      await child.ask({
        do: 'open',
        name: side,
        setting: { store, address, size, orderedIds, otherDriver },
      });
      const result = await work(child);
      await child.ask({ do: 'verify' });
      return result;
    } finally {
      await child.end();
    }
  });
}

function score(turns: readonly Turn[]): Score {
  const latencies = turns.flatMap((turn) => turn.latencies);
  return {
    rate: percentile(
      turns.map(({ rate }) => rate),
      0.5,
    ),
    p50: percentile(latencies, 0.5),
    p99: percentile(latencies, 0.99),
  };
}
