import { mustBeStored } from '../../domain/aggregate-core.js';
import type { AggregateClass } from '../../domain/aggregate-root.js';
import { InvalidArgumentError, quote } from '../../domain/errors.js';
import { isEventSourced } from '../../domain/event-sourced-aggregate.js';
import { assertKey, LIMITS } from '../../domain/limits.js';
import { checkFunction, checkOptionNames } from '../support/options.js';

type Loose = Partial<Record<string, unknown>> | null | undefined;

/** Static members have no declared type, and a misspelt one would store events with a wrong version. */
export function checkStatics(Class: AggregateClass): void {
  const { type, codecs, events } = Class;
  const names = new Set<string>();
  for (const codec of listOf(`\`codecs\` of ${quote(type)}`, codecs) as Loose[]) {
    const name = codec?.name;
    assertKey(`The name of a codec of ${quote(type)}`, name, LIMITS.nameLength);
    for (const part of ['class', 'encode', 'decode'])
      checkFunction(`\`${part}\` of the codec ${quote(name)}`, codec?.[part]);
    if (names.has(name))
      throw new InvalidArgumentError(`Two codecs of ${quote(type)} have the name ${quote(name)}.`);
    names.add(name);
  }
  for (const [name, definition] of Object.entries(events ?? {})) {
    const event = `${quote(name)} in \`events\` of ${quote(type)}`;
    checkOptionNames(event, definition, ['schema', 'upcasters', 'renamedFrom', 'stored']);
    const { schema, upcasters, renamedFrom, stored = true } = definition ?? {};
    if (typeof stored !== 'boolean')
      throw new InvalidArgumentError(`\`stored\` of ${event} must be true or false.`);
    if (!stored && isEventSourced(Class)) throw mustBeStored(Class, name);
    if (schema !== undefined && !((schema as unknown as Loose)?.['~standard'] as Loose)?.validate)
      throw new InvalidArgumentError(`The schema of ${event} is not a Standard Schema.`);
    for (const upcaster of listOf(`\`upcasters\` of ${event}`, upcasters))
      checkFunction(`An upcaster of ${event}`, upcaster);
    for (const former of listOf(`\`renamedFrom\` of ${event}`, renamedFrom))
      assertKey(`A former name of ${event}`, former, LIMITS.nameLength);
  }
}

function listOf(what: string, value: unknown = []): unknown[] {
  if (Array.isArray(value)) return value;
  throw new InvalidArgumentError(`${what} must be an array.`);
}
