import type { AggregateClass } from '../../domain/aggregate-root.js';
import type { AggregateStatics } from '../../domain/aggregate-statics.js';
import { InvalidArgumentError, quote } from '../../domain/errors.js';
import type { EventMetadata, RecordedEvent } from '../../domain/event.js';
import { definitionOf } from '../../domain/event-definition.js';
import { assertKey, LIMITS } from '../../domain/limits.js';
import type { Codec } from '../../domain/payload/codec.js';
import { decode } from '../../domain/payload/decode.js';
import type { EventRow } from '../stores/records.js';
import { fingerprint } from '../support/fingerprint.js';
import { checkStatics } from './check-statics.js';
import { areCopies } from './class-copies.js';
import { UnreadableEventError } from './errors.js';
import { EventReader } from './event-reader.js';

/** The aggregate classes that a unit of work knows, and so how to read what they stored. */
export class Catalog {
  readonly #readers = new Map<string, EventReader>();
  readonly #required = new Set<readonly string[]>();

  /** Of several copies of one class, the latest reads the events that handlers get. */
  add(Class: AggregateClass): EventReader {
    if (typeof Class !== 'function')
      throw new InvalidArgumentError('An aggregate class was expected.');
    const { type, name } = Class as AggregateClass & { name: string };
    assertKey(`\`static readonly type\` of ${name}`, type, LIMITS.nameLength);
    const known = this.#readers.get(type);
    if (known?.statics === Class) return known;
    if (known && !areCopies(known.statics, Class))
      throw new InvalidArgumentError(`Two aggregate classes have the type ${quote(type)}.`);
    checkStatics(Class);
    for (const types of this.#required) assertStored(types, [...this.#classes, Class]);
    const reader = new EventReader(Class);
    this.#readers.set(type, reader);
    return reader;
  }

  /** The codecs of all classes, less those whose name means two things. */
  get codecs(): Codec[] {
    const all = [...this.#readers.values()].flatMap(({ statics }) => statics.codecs ?? []);
    return all.filter((codec) =>
      all.every((other) => other.name !== codec.name || other.class === codec.class),
    );
  }

  /** Grows with each class that is added. */
  get size(): number {
    return this.#readers.size;
  }

  knows(aggregateType: string): boolean {
    return this.#readers.has(aggregateType);
  }

  /** Differs between programs that read the events of a class differently; by default, of any. */
  fingerprint(aggregateType?: string): string {
    const types = aggregateType === undefined ? [...this.#readers.keys()].sort() : [aggregateType];
    return fingerprint(types.map((type) => [type, this.#readers.get(type)?.outline]));
  }

  /** The other names under which the same event may be stored. */
  aliases(storedType: string): string[] {
    return [...this.#readers.values()]
      .flatMap((reader) => {
        const present = reader.presentName(storedType);
        return [present, ...reader.formerNames(present)];
      })
      .filter((name) => name !== storedType);
  }

  presentName(row: EventRow): string {
    return this.#readers.get(row.aggregateType)?.presentName(row.type) ?? row.type;
  }

  /** Every name under which events of these types may be stored. */
  storedNames(types: readonly string[]): string[] {
    const former = [...this.#readers.values()].flatMap((reader) =>
      types.flatMap((type) => reader.formerNames(type)),
    );
    return [...new Set([...types, ...former])].sort();
  }

  /**
   * Refuses a type that never reaches the log: now, and in any class that is added until the
   * function that it returns is called.
   */
  requireStored(types: readonly string[] = []): () => void {
    assertStored(types, this.#classes);
    const own = [...types];
    this.#required.add(own);
    return () => this.#required.delete(own);
  }

  /** A new copy on each call. The events of an unknown class come as they were stored. */
  read(row: EventRow): RecordedEvent {
    try {
      const event = this.#readers
        .get(row.aggregateType)
        ?.read(row.type, row.schemaVersion, row.data);
      return {
        id: row.id,
        type: event ? event.type : row.type,
        data: event ? event.data : decode(row.data),
        aggregateType: row.aggregateType,
        aggregateId: row.aggregateId,
        version: row.version,
        recordedAt: new Date(row.recordedAt),
        metadata: readMetadata(row.metadata),
      };
    } catch (cause) {
      throw new UnreadableEventError(row, cause);
    }
  }

  get #classes(): AggregateStatics[] {
    return [...this.#readers.values()].map(({ statics }) => statics);
  }
}

function assertStored(types: readonly string[], classes: readonly AggregateStatics[]): void {
  for (const type of types) {
    const definitions = classes.flatMap(({ events }) => definitionOf(events, type) ?? []);
    if (definitions.length === 0 || definitions.some(({ stored }) => stored !== false)) continue;
    throw new InvalidArgumentError(
      `${quote(type)} has \`stored: false\`, so the subscription that names it would never get it. ` +
        'Handle it with uow.on(). If another class stores an event of this name, list it in its `events`.',
    );
  }
}

const ONLY_CORRELATION_ID = /^\{"correlationId":"[\w-]+"\}$/;

/** Most events have nothing else, and a subscription spends a tenth of its time parsing it. */
export function readMetadata(json: string): EventMetadata {
  if (!ONLY_CORRELATION_ID.test(json)) return decode(json) as EventMetadata;
  return { correlationId: json.slice('{"correlationId":"'.length, -2) };
}
