import assert from 'node:assert/strict';
import type { Logged } from './whole-log.js';

/** What failovers have taken out of the log. */
export interface Losses {
  /** Only an old primary had these. Handlers that are not transactional may have seen them. */
  readonly unreplicated: Logged[];
  /** Those of them that may have been acknowledged, because the standby was not synchronous. */
  readonly excused: Logged[];
}

function tokenOf({ data }: Logged): string {
  return String(Object.values(data as object)[0]);
}

function streamOf({ aggregateType, aggregateId }: Logged): string {
  return `${aggregateType} ${aggregateId}`;
}

/** Asserts that `seen` has all of `owed`, and nothing else but some of `lost`. */
function assertSaw(what: string, seen: string[], owed: string[], lost: string[]): void {
  const [all, known] = [new Set(seen), new Set([...owed, ...lost])];
  assert.deepEqual(
    owed.filter((each) => !all.has(each)),
    [],
    `${what} missed some.`,
  );
  assert.deepEqual(
    seen.filter((each) => !known.has(each)),
    [],
    `${what} got what never committed.`,
  );
}

function eventsOf(log: readonly Logged[], ids: readonly string[]): Logged[] {
  const events = new Map(log.map((event) => [event.id, event]));
  return ids.map((id) => events.get(id) ?? assert.fail(`${id} is not in the log.`));
}

function assertInSequence(where: string, events: readonly Logged[]): void {
  const versions = new Map<string, number>();
  for (const event of events) {
    const [stream, { version }] = [streamOf(event), event];
    const due = (versions.get(stream) ?? 0) + 1;
    assert.equal(version, due, `The ${where} has version ${version} of ${stream}, not ${due}.`);
    versions.set(stream, version);
  }
}

/** Each command's caller was told the truth. Both lists are of tokens. */
export function verifyAnswers(
  log: Logged[],
  acknowledged: string[],
  refused: string[],
  { excused }: Losses,
): void {
  const [tokens, gone] = [new Set(log.map(tokenOf)), new Set(excused.map(tokenOf))];
  const lost = acknowledged.filter((token) => !tokens.has(token) && !gone.has(token));
  assert.deepEqual(lost, [], 'Acknowledged events are missing from the log.');
  const stored = refused.filter((token) => tokens.has(token));
  assert.deepEqual(stored, [], 'Commands that were told of a failure are in the log.');
}

/** @param lines The skus in the mapped aggregates' child table. */
export function verifyLog(log: Logged[], lines: string[]): void {
  const tokens = new Set(log.map(tokenOf));
  assert.equal(tokens.size, log.length, 'An event is in the log twice.');
  assertInSequence('log', log);
  const recorded = log.filter(({ type }) => type === 'LineSet').map(tokenOf);
  assert.ok(recorded.length > 0, 'No mapped aggregate was written.');
  assert.deepEqual(lines.sort(), recorded.sort(), "The carts' rows differ from their events.");
}

export function verifyDelivery(
  log: Logged[],
  model: string[],
  plain: string[],
  { unreplicated }: Losses,
): void {
  assertInSequence('read model', eventsOf(log, model));
  assert.equal(model.length, log.length, 'Events are missing from the read model.');
  const ids = (events: Logged[]) => events.map(({ id }) => id);
  assertSaw('A plain subscription', plain, ids(log), ids(unreplicated));
}

/** While `types` changes, each event comes once, and those of an aggregate and a type in order. */
export function verifyRolling(
  log: Logged[],
  model: string[],
  isOwed: (event: Logged) => boolean,
): void {
  const delivered = new Set(model);
  assert.equal(delivered.size, model.length, 'A change of types doubled an event.');
  const skipped = log.filter((event) => isOwed(event) && !delivered.has(event.id));
  assert.deepEqual(skipped, [], 'A change of types skipped events.');
  const versions = new Map<string, number>();
  for (const event of eventsOf(log, model)) {
    const key = `${streamOf(event)} ${event.type}`;
    assert.ok(event.version > (versions.get(key) ?? 0), `A change of types reordered ${key}.`);
    versions.set(key, event.version);
  }
}

/** The rows that the program's projection needs. */
export const JOINED_CARTS = "insert into carts (id, owner) values (3, ''), (4, 'resets')";

/** @param resets The versions whose reset has committed, in order. */
export function verifyJoined(log: Logged[], model: string[], resets: string[]): void {
  const computed = log.map(({ id }, index) => `${log[index - 1]?.id ?? ''} ${id}`);
  assert.deepEqual(model, computed, 'The projection differs from what the log gives.');
  assert.deepEqual(resets, [...new Set(resets)].sort(), 'A version was reset twice, or too late.');
}

/** Each event's unit has scheduled two jobs with its token, so the log tells which have committed. */
export function verifyJobs(
  log: Logged[],
  effects: string[],
  plain: string[],
  { unreplicated }: Losses,
): void {
  const committed = log.map(tokenOf).sort();
  const turns = effects.filter((effect) => effect.startsWith('tick '));
  const exact = effects.filter((effect) => !effect.startsWith('tick ')).sort();
  assert.deepEqual(exact, committed, 'The transactional jobs did not each take effect once.');
  assertSaw('The handler of plain jobs', plain, committed, unreplicated.map(tokenOf));
  assert.ok(turns.length > 0, 'The recurring job never ran.');
  assert.equal(new Set(turns).size, turns.length, 'A recurring job took one turn twice.');
}
