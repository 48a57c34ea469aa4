import type { AggregateClass, AggregateRoot } from '../../../domain/aggregate-root.js';
import { InvalidArgumentError, quote } from '../../../domain/errors.js';
import { type EventSourcedClass, isEventSourced } from '../../../domain/event-sourced-aggregate.js';
import type { Repository } from '../../../domain/repository.js';
import { checkOptionNames } from '../../support/options.js';
import { StreamRepository } from './event-sourced-repository.js';
import { TableRepository } from './mapped-repository.js';
import type { Mapping } from '../../mapping/mapping.js';
import type { Services } from '../services.js';
import type { SnapshotOptions } from './snapshots.js';

export interface RepositoryOptions {
  readonly mapping?: Mapping<AggregateRoot>;
  readonly snapshots?: SnapshotOptions;
}

export function createRepository(
  services: Services,
  Class: AggregateClass,
  options: RepositoryOptions = {},
): Repository<AggregateRoot> {
  services.catalog.add(Class);
  const eventSourced = isEventSourced(Class);
  checkOptionNames(`The repository of ${quote(Class.type)}`, options, [
    eventSourced ? 'snapshots' : 'mapping',
  ]);
  if (eventSourced)
    return new StreamRepository(services, Class as EventSourcedClass, options.snapshots);
  if (options.mapping) return new TableRepository(services, Class, options.mapping);
  throw new InvalidArgumentError(
    `${quote(Class.type)} is not event-sourced, so its repository needs a \`mapping\` to the application's tables.`,
  );
}
