import type { DomainEvent } from './event.js';

/** The part of Standard Schema (zod, valibot, ArkType and others) that validation needs. */
export interface EventSchema {
  readonly '~standard': {
    readonly validate: (value: unknown) => SchemaResult | Promise<SchemaResult>;
  };
}

export interface SchemaResult {
  readonly issues?:
    | readonly {
        readonly message: string;
        readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
      }[]
    | undefined;
}

export interface EventDefinition {
  /** Checks `data` when it is recorded. The data is stored as given, not as the schema maps it. */
  readonly schema?: EventSchema;
  /**
   * The first function turns version 1 of the data into version 2, the second 2 into 3, and so on.
   * New events are stored with the last version. Only ever append to this list.
   */
  readonly upcasters?: readonly ((data: never) => unknown)[];
  /** Names under which this event was stored before. */
  readonly renamedFrom?: readonly string[];
  /** False hands it to `uow.on` handlers and writes it nowhere. Not for an event-sourced class. */
  readonly stored?: boolean;
}

/** The type of an aggregate class's optional `static readonly events`. */
export type EventDefinitions<E extends DomainEvent = DomainEvent> = {
  readonly [Type in E['type']]?: EventDefinition;
};

export function definitionOf(
  definitions: EventDefinitions | undefined,
  type: string,
): EventDefinition | undefined {
  return definitions && Object.hasOwn(definitions, type) ? definitions[type] : undefined;
}

export function schemaVersionOf(definition: EventDefinition | undefined): number {
  return (definition?.upcasters?.length ?? 0) + 1;
}
