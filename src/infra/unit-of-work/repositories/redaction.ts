import { randomUUID } from 'node:crypto';
import type { AggregateCore } from '../../../domain/aggregate-core.js';
import { describeAggregate, InvalidArgumentError, quote } from '../../../domain/errors.js';
import type { DomainEvent, RecordedEvent } from '../../../domain/event.js';
import { fixEvent, type PendingEvent } from '../../../domain/pending-event.js';
import type { EventReader } from '../../events/event-reader.js';
import type { Session } from '../../stores/port.js';
import { discardSnapshot } from '../../stores/snapshot-claims.js';
import { type StreamKey, streamPages } from '../../stores/stream-pages.js';
import { streamVersion } from '../../stores/stream-version.js';
import { ignore, isPromise } from '../../support/async.js';
import { SerializationError } from '../../support/errors.js';
import { saveInTurn } from '../../transaction/run/save.js';
import type { Scope } from '../../transaction/state/scope.js';
import type { Services } from '../services.js';
import type { Entry } from '../tracking/entry.js';

/** The aggregate whose events are rewritten. */
export interface Subject {
  readonly key: StreamKey;
  readonly reader: EventReader;
  /** The unit's instance, if it has one. */
  readonly entry: Entry | undefined;
  /** If it is event-sourced: an instance with no events, to try the new ones on. */
  readonly blank: AggregateCore | undefined;
}

interface Change {
  readonly version: number;
  readonly position: number | null;
  readonly event: PendingEvent;
}

/** One call of `redact`. It writes no event until all of the new data has passed. */
export class Redaction {
  /** What the unit's instance would have been loaded with. */
  #state: unknown;

  constructor(
    private readonly services: Services,
    private readonly subject: Subject,
    private readonly rewrite: (event: RecordedEvent) => unknown,
  ) {}

  async run(scope: Scope): Promise<number> {
    const { log } = this.services;
    const { key, entry } = this.subject;
    // Before the transaction begins: one with a snapshot cannot update what got its position since.
    if (!log.database.backend.singleWriter) await log.reach(0);
    if (entry?.unwritten.length) await saveInTurn(scope);
    return scope.use(async (session) => {
      if (!(await hasHadEvents(session, key))) return 0;
      await newRevision(session, key);
      const changes = await this.#changes(session);
      // A lock on an event that has no position would stop the whole log until this unit ends.
      if (changes.some(({ position }) => position === null)) await log.reach(0);
      try {
        const count = await this.#write(session, changes);
        this.#refreshInstance(scope);
        return count;
      } catch (error) {
        // Part of it may be written, so catching the error must not lead to a commit.
        scope.doom(error);
        throw error;
      }
    });
  }

  get #label(): string {
    const { aggregateType, aggregateId } = this.subject.key;
    return describeAggregate(aggregateType, aggregateId);
  }

  async #changes(session: Session): Promise<Change[]> {
    const { key, reader, blank } = this.subject;
    const changes: Change[] = [];
    for await (const page of streamPages((work) => work(session), key)) {
      for (const row of page) {
        const { version, position } = row;
        const event = this.#rewritten(this.services.catalog.read(row));
        const refusal = await event?.verdict;
        if (refusal) throw refusal;
        if (event) changes.push({ version, position, event });
        if (!blank) continue;
        // Read again, since the function may have changed the copy that it was given.
        this.#replay(
          blank,
          event ? blank.read(event) : reader.read(row.type, row.schemaVersion, row.data),
          version,
        );
      }
    }
    return changes;
  }

  #rewritten(event: RecordedEvent): PendingEvent | undefined {
    const { type, data: old } = event;
    const data = this.rewrite(event);
    if (data === undefined) return undefined;
    const mistake = mistakeIn(data, { type, data: old });
    if (!mistake) return fixEvent({ type, data }, this.subject.reader.statics, event.aggregateId);
    if (isPromise(data)) data.then(ignore, ignore);
    throw new InvalidArgumentError(
      `The function given to redact() returned ${mistake} for ${quote(type)} of ${this.#label}, ` +
        'so nothing was changed. Return the new data, or undefined to leave an event alone.',
    );
  }

  #replay(core: AggregateCore, event: DomainEvent, version: number): void {
    try {
      core.replay(event, version);
    } catch (cause) {
      throw new InvalidArgumentError(
        `${this.#label} would no longer load: evolve threw at version ${version} (see ` +
          '`cause`), so nothing was changed. Keep the shape of the data, and blank its values.',
        { cause },
      );
    }
    if (core.version === this.subject.entry?.storedVersion) this.#state = core.state;
  }

  async #write(session: Session, changes: readonly Change[]): Promise<number> {
    const { key } = this.subject;
    let count = 0;
    for (const { version, event } of changes) {
      const content = { data: event.json, schemaVersion: event.schemaVersion };
      count += await session.update('events', { ...key, version }, content);
    }
    // A class that is mapped now may once have been event-sourced.
    await discardSnapshot(session, key);
    return count;
  }

  /** Or the unit would go on with the old data, and could record it again. */
  #refreshInstance(scope: Scope): void {
    const { entry, blank } = this.subject;
    if (!entry || !blank) return;
    const { core } = entry;
    const previous = core.state;
    blank.state = this.#state;
    for (const { pending } of entry.unwritten) blank.replay(core.read(pending));
    core.state = blank.state;
    scope.onRollback(() => (core.state = previous));
  }
}

/** The slips that would pass for data, and overwrite it for good. */
function mistakeIn(result: unknown, old: DomainEvent): string | undefined {
  const isEvent = (value: unknown): boolean =>
    (value as Partial<DomainEvent> | null | undefined)?.type === old.type &&
    'data' in (value as object);
  if (isPromise(result)) return 'a promise';
  if (typeof result === 'boolean' && typeof old.data !== 'boolean') return String(result);
  return isEvent(result) && !isEvent(old.data) ? 'a whole event' : undefined;
}

/** Pruned ones count, because a copy of the log may still have them. */
async function hasHadEvents(session: Session, key: StreamKey): Promise<boolean> {
  if ((await streamVersion(session, key.aggregateType, key.aggregateId)) > 0) return true;
  return (await session.count('removals', key)) > 0;
}

/** Tells `copyLog` that the events have changed, and makes other redactions of them wait. */
async function newRevision(session: Session, key: StreamKey): Promise<void> {
  await session.insert('redactions', [{ ...key, revision: '' }], 'unlessTaken');
  for (let tried: string | undefined; ;) {
    const [row] = await session.select('redactions', key);
    if (!row || row.revision === tried) {
      throw new SerializationError(
        `${describeAggregate(key.aggregateType, key.aggregateId)} was redacted after this ` +
          "transaction's snapshot was taken. Repeat the unit.",
      );
    }
    if (await session.update('redactions', row, { revision: randomUUID() })) return;
    tried = row.revision;
  }
}
