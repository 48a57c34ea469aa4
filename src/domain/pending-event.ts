import type { AggregateStatics } from './aggregate-statics.js';
import { describeAggregate, InvalidEventError, quote } from './errors.js';
import type { DomainEvent } from './event.js';
import {
  definitionOf,
  type EventSchema,
  type SchemaResult,
  schemaVersionOf,
} from './event-definition.js';
import { LIMITS, UNSTORABLE_TEXT } from './limits.js';
import { decode } from './payload/decode.js';
import { type Describe, encode, formatPath } from './payload/encode.js';

/** A recorded event. Its data is already text, so no later mutation can reach it. */
export interface PendingEvent {
  readonly type: string;
  readonly json: string;
  readonly schemaVersion: number;
  readonly stored: boolean;
  readonly recordedAt: number;
  /** Orders events across aggregates, even those recorded before they joined a unit. */
  readonly sequence: number;
  /** Present when the schema is asynchronous. It never rejects. */
  readonly verdict: Promise<InvalidEventError | undefined> | undefined;
}

let nextSequence = 0;

export function fixEvent(event: DomainEvent, statics: AggregateStatics, id: string): PendingEvent {
  const aggregate = (): string => describeAggregate(statics.type ?? 'aggregate', id);
  const type = checkShape(event, aggregate);
  const describe: Describe = () => ({
    subject: `Event ${quote(type)} of ${aggregate()}`,
    root: 'data',
  });
  const json = encode(event.data, describe, { codecs: statics.codecs });
  const definition = definitionOf(statics.events, type);
  const schema = definition?.schema;
  const stored = definition?.stored !== false;
  const verdict = schema && validate(schema, decode(json, statics.codecs), describe, stored);
  return {
    type,
    json,
    schemaVersion: schemaVersionOf(definition),
    stored,
    recordedAt: Date.now(),
    sequence: nextSequence++,
    verdict,
  };
}

function checkShape(event: unknown, aggregate: () => string): string {
  const type = (event as Partial<DomainEvent> | null | undefined)?.type;
  if (
    typeof type !== 'string' ||
    !type ||
    type.length > LIMITS.nameLength ||
    UNSTORABLE_TEXT.test(type)
  ) {
    throw new InvalidEventError(
      `An event of ${aggregate()}`,
      'type',
      `must be text of 1 to ${LIMITS.nameLength} characters.`,
    );
  }
  for (const key in event as DomainEvent) {
    if (key === 'type' || key === 'data') continue;
    throw new InvalidEventError(
      `Event ${quote(type)} of ${aggregate()}`,
      formatPath('event', [key]),
      'would be lost. Move it into `data`.',
    );
  }
  return type;
}

/**
 * Throws if the schema refuses at once; gives its verdict if it takes time.
 * @param telling Whether the error may pass on what the schema said, which can quote the data.
 */
function validate(
  schema: EventSchema,
  data: unknown,
  describe: Describe,
  telling: boolean,
): PendingEvent['verdict'] {
  const invalid = (path: string, problem: string, cause: unknown): InvalidEventError =>
    new InvalidEventError(describe().subject, path, problem, telling ? { cause } : undefined);
  const threw = (cause: unknown) => invalid('data', 'made its schema throw.', cause);
  const toError = ({ issues }: SchemaResult): InvalidEventError | undefined => {
    if (!issues) return undefined;
    const { path = [], message = '' } = issues[0] ?? {};
    const steps = path.map((step) => (typeof step === 'object' ? step.key : step));
    const problem = `fails its schema${telling ? `: ${quote(message)}` : '.'}`;
    return invalid(formatPath('data', steps), problem, issues);
  };
  let result;
  try {
    result = schema['~standard'].validate(data);
  } catch (cause) {
    throw threw(cause);
  }
  if ('then' in result) return result.then(toError).catch(threw);
  const error = toError(result);
  if (error) throw error;
  return undefined;
}
