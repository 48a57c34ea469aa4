import assert from 'node:assert/strict';
import type { RecordedEvent } from 'aftercommit';

function tokenOf({ data }: RecordedEvent): string {
  return String(Object.values(data as object)[0]);
}

function streamOf({ aggregateType, aggregateId }: RecordedEvent): string {
  return `${aggregateType} ${aggregateId}`;
}

function eventsOf(log: readonly RecordedEvent[], ids: readonly string[]): RecordedEvent[] {
  const events = new Map(log.map((event) => [event.id, event]));
  return ids.map((id) => events.get(id) ?? assert.fail(`${id} is not in the log.`));
}

function assertInSequence(where: string, events: readonly RecordedEvent[]): void {
  const versions = new Map<string, number>();
  for (const event of events) {
    const [stream, { version }] = [streamOf(event), event];
    const due = (versions.get(stream) ?? 0) + 1;
    assert.equal(version, due, `The ${where} has version ${version} of ${stream}, not ${due}.`);
    versions.set(stream, version);
  }
}

/** @param lines The skus in the mapped aggregates' child table. */
export function verifyLog(log: RecordedEvent[], acknowledged: string[], lines: string[]): void {
  const tokens = new Set(log.map(tokenOf));
  assert.equal(tokens.size, log.length, 'An event is in the log twice.');
  const lost = acknowledged.filter((token) => !tokens.has(token));
  assert.deepEqual(lost, [], 'Acknowledged events are missing from the log.');
  assertInSequence('log', log);
  const recorded = log.filter(({ type }) => type === 'LineSet').map(tokenOf);
  assert.ok(recorded.length > 0, 'No mapped aggregate was written.');
  assert.deepEqual(lines.sort(), recorded.sort(), "The carts' rows differ from their events.");
}

export function verifyDelivery(log: RecordedEvent[], model: string[], plain: string[]): void {
  assertInSequence('read model', eventsOf(log, model));
  assert.equal(model.length, log.length, 'Events are missing from the read model.');
  const all = new Set(log.map(({ id }) => id));
  assert.deepEqual(new Set(plain), all, 'A plain subscription missed events.');
}

/** While `types` changes, each event comes once, and those of an aggregate and a type in order. */
export function verifyRolling(
  log: RecordedEvent[],
  model: string[],
  isOwed: (event: RecordedEvent) => boolean,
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
export function verifyJoined(log: RecordedEvent[], model: string[], resets: string[]): void {
  const computed = log.map(({ id }, index) => `${log[index - 1]?.id ?? ''} ${id}`);
  assert.deepEqual(model, computed, 'The projection differs from what the log gives.');
  assert.deepEqual(resets, [...new Set(resets)].sort(), 'A version was reset twice, or too late.');
}

/** Each event's unit has scheduled two jobs with its token, so the log tells which have committed. */
export function verifyJobs(log: RecordedEvent[], effects: string[], plain: string[]): void {
  const committed = log.map(tokenOf).sort();
  const turns = effects.filter((effect) => effect.startsWith('tick '));
  const exact = effects.filter((effect) => !effect.startsWith('tick ')).sort();
  assert.deepEqual(exact, committed, 'The transactional jobs did not each take effect once.');
  assert.deepEqual(new Set(plain), new Set(committed), 'Other jobs ran than were committed.');
  assert.ok(turns.length > 0, 'The recurring job never ran.');
  assert.equal(new Set(turns).size, turns.length, 'A recurring job took one turn twice.');
}
