import { ignore } from '../../support/async.js';
import type { HeadRequest, LogHead } from '../port.js';
import type { Client } from './client.js';

const POSITIONS_PER_STEP = 5000;
/** The floor is raised once the log has grown by this much. */
const POSITIONS_PER_RAISE = 100;
const MAX_POSITIONS_FOR_TYPES = 1000;

/** Not max(): with statistics from before any row had a position, that reads the whole index. */
const HEAD = `select coalesce((select "position" from aftercommit_events
  where "position" is not null order by "position" desc limit 1), 0)`;

/** An insert takes this lock before it draws a sequence number, and keeps it to its end. */
const WRITERS = `select virtualtransaction from pg_locks
  where relation = 'aftercommit_events'::regclass and mode = 'RowExclusiveLock'
    and database = (select oid from pg_database where datname = current_database())`;

/** A row of the log. `proof` changes if the server or the table is replaced under us. */
interface Landmark {
  readonly position: number;
  readonly sequence: number;
  readonly proof: string;
}

/**
 * Sequence numbers commit out of order, so readers follow positions instead, given here to rows
 * that are already visible. Writers take no part in it, and open transactions do not delay it.
 *
 * While any old snapshot lives, the index of rows without a position keeps an entry for each row
 * that has had none. So the search starts at a floor. A row below the floor can only belong to a
 * transaction that was writing when the floor was raised, and the search goes back when that ends.
 */
export class Positions {
  #floor: Landmark | undefined;
  /** Those transactions, each with the sequence number that its rows lie above. */
  #writers = new Map<string, number>();
  #last = 0;

  async head(client: Client, request: HeadRequest = {}): Promise<LogHead> {
    // Read together and replaced together, so that calls may overlap.
    const [floor, writers] = [this.#floor, this.#writers];
    const due = this.#last - (floor?.position ?? 0) >= POSITIONS_PER_RAISE;
    const next = due ? await landmarkAt(client, this.#last) : undefined;
    const running = next || writers.size > 0 ? await runningWriters(client) : [];
    const ended = [...writers].filter(([id]) => !running.includes(id)).map(([, above]) => above);
    const search = {
      lookAbove: Math.min(floor?.sequence ?? 0, ...ended),
      // One of them may end just now, and its versions must come before those that follow it.
      giveAbove: Math.min(floor?.sequence ?? 0, ...writers.values()),
      floor: floor?.position ?? 0,
    };

    const { head, proof } = await place(client, search, request);
    this.#last = head.position;
    if (floor && proof !== floor.proof) {
      this.#floor = undefined;
      this.#writers = new Map();
      return this.head(client, { landmark: request.landmark });
    }
    if (head.complete) {
      const kept = next ? running : running.filter((id) => writers.has(id));
      this.#writers = new Map(kept.map((id) => [id, writers.get(id) ?? floor?.sequence ?? 0]));
      this.#floor = next ?? floor;
    }
    return head;
  }
}

function proofAt(position: number): string {
  return `select extract(epoch from pg_postmaster_start_time()) || ' ' || sequence || ' ' || id
    from aftercommit_events where "position" = ${position}`;
}

function idAt(position: number | string): string {
  return `select id from aftercommit_events where "position" = ${position}`;
}

async function landmarkAt(client: Client, position: number): Promise<Landmark | undefined> {
  const proof = (await client.query(proofAt(position))).rows[0]?.[0] as string | undefined;
  if (proof === undefined) return undefined;
  return { position, sequence: Number(proof.split(' ')[1]), proof };
}

async function runningWriters(client: Client): Promise<string[]> {
  return (await client.query(WRITERS)).rows.flat() as string[];
}

/** Gives positions to the rows above a sequence number. All that it splices into SQL is numbers. */
async function place(
  client: Client,
  { lookAbove, giveAbove, floor }: Record<'lookAbove' | 'giveAbove' | 'floor', number>,
  { expectsEvents, typesAfter, landmark = 0 }: HeadRequest,
): Promise<{ head: LogHead; proof: unknown }> {
  const unplaced = (above: number): string =>
    `from aftercommit_events where "position" is null and sequence > ${above} order by sequence`;
  const typesUpTo = (typesAfter ?? -Infinity) + MAX_POSITIONS_FOR_TYPES;
  const types =
    typesAfter === undefined
      ? 'null'
      : `select json_agg(distinct type) from aftercommit_events
         where "position" > ${typesAfter} and "position" <= ${typesUpTo}`;
  const facts = `select (${HEAD}), (${proofAt(floor)}), (${types}),
    (${idAt(`(${HEAD})`)}), (${idAt(landmark)})`;
  const answer = ([position, proof, list, id, idAtLandmark]: unknown[] = [], complete = true) => ({
    proof,
    head: {
      position: Number(position),
      id: (id as string | null) ?? undefined,
      idAtLandmark: (idAtLandmark as string | null) ?? undefined,
      complete,
      types:
        Number(position) <= typesUpTo
          ? (JSON.parse((list as string | null) ?? '[]') as string[])
          : undefined,
    },
  });

  if (!expectsEvents) {
    const [row] = (await client.query(`${facts}, (select sequence ${unplaced(lookAbove)} limit 1)`))
      .rows;
    if (row?.[5] === null) return answer(row);
  }
  // One message, so that a client that freezes cannot keep the lock.
  const give = `begin isolation level read committed;
    set local lock_timeout = 10000;
    select pg_advisory_xact_lock(1634104421, 'aftercommit_events'::regclass::oid::integer);
    with given as (update aftercommit_events as event set "position" = (${HEAD}) + next.rank
      from (select ctid as address, row_number() over (order by sequence) as rank
            from (select ctid, sequence ${unplaced(giveAbove)} limit ${POSITIONS_PER_STEP}) as unplaced) as next
      where event.ctid = next.address returning 1) select count(*) from given;
    ${facts};
    commit`;
  try {
    const [, given, row] = (await client.query(give)).rows;
    return answer(row, Number(given?.[0]) < POSITIONS_PER_STEP);
  } catch (error) {
    await client.query('rollback').catch(ignore);
    throw error;
  }
}
