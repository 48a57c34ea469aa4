import type { AggregateStatics } from '../../domain/aggregate-statics.js';
import { InvalidArgumentError, quote } from '../../domain/errors.js';
import type { DomainEvent } from '../../domain/event.js';
import { definitionOf, schemaVersionOf } from '../../domain/event-definition.js';
import { decode } from '../../domain/payload/decode.js';

/** Turns the stored events of one aggregate class into their present shape. */
export class EventReader {
  readonly #renamed = new Map<string, string>();

  constructor(readonly statics: AggregateStatics) {
    for (const [type, definition] of Object.entries(statics.events ?? {})) {
      for (const former of definition?.renamedFrom ?? []) {
        if (this.#renamed.has(former) || definitionOf(statics.events, former)) {
          throw new InvalidArgumentError(
            `${quote(former)} is the name, or a former name, of two events.`,
          );
        }
        this.#renamed.set(former, type);
      }
    }
  }

  /** All that can be compared of how it reads: versions, former names and codecs. */
  get outline(): unknown {
    const { events = {}, codecs = [] } = this.statics;
    const versions = Object.entries(events)
      .filter(([, definition]) => schemaVersionOf(definition) > 1)
      .map(([type, definition]) => [type, schemaVersionOf(definition)]);
    return [versions.sort(), [...this.#renamed].sort(), codecs.map(({ name }) => name).sort()];
  }

  presentName(storedType: string): string {
    return this.#renamed.size === 0 ? storedType : (this.#renamed.get(storedType) ?? storedType);
  }

  formerNames(type: string): readonly string[] {
    return definitionOf(this.statics.events, type)?.renamedFrom ?? [];
  }

  read(storedType: string, schemaVersion: number, json: string): DomainEvent {
    const type = this.presentName(storedType);
    const definition = definitionOf(this.statics.events, type);
    const latest = schemaVersionOf(definition);
    if (schemaVersion > latest) {
      throw new InvalidArgumentError(
        `It has schema version ${schemaVersion}, and this program knows ${latest}. Deploy the newer code.`,
      );
    }
    let data = decode(json, this.statics.codecs);
    for (let version = schemaVersion; version < latest; version++) {
      data = definition?.upcasters?.[version - 1]?.(data as never);
    }
    return { type, data };
  }
}
