import { brandOf } from '../../domain/built-ins.js';
import { InvalidArgumentError, quote } from '../../domain/errors.js';
import { isEventSourced } from '../../domain/event-sourced-aggregate.js';
import { checkWaitOptions } from '../delivery/waiting.js';
import { checkFunction, checkOptionNames } from '../support/options.js';
import { assertWritable } from '../transaction/current/context.js';
import { TransactionStateError } from '../transaction/errors.js';
import { type Parts, Pruning } from './pruning.js';
import type { PruneOptions } from './types.js';

/** `uow.pruneEvents`. Everything is checked before anything is deleted. */
export async function pruneEvents(
  parts: Parts,
  before: Date,
  options: Partial<PruneOptions> = {},
): Promise<number> {
  const { manager, catalog } = parts;
  if (brandOf(before) !== 'Date' || Number.isNaN(before.getTime()))
    throw new InvalidArgumentError('pruneEvents() takes a valid Date, and then its options.');
  checkOptionNames('pruneEvents()', options, ['aggregates', 'signal', 'onProgress']);
  const { aggregates = [], signal, onProgress } = options;
  checkWaitOptions('pruneEvents()', { signal });
  if (onProgress !== undefined) checkFunction('`onProgress`', onProgress);
  if (brandOf(aggregates) !== 'Array' || aggregates.length === 0) {
    throw new InvalidArgumentError(
      'pruneEvents() needs `aggregates`: an array of the classes whose events may go.',
    );
  }
  for (const Class of aggregates) {
    catalog.add(Class);
    if (!isEventSourced(Class)) continue;
    throw new InvalidArgumentError(
      `${quote(Class.type)} is rebuilt from its events, so they cannot be pruned. Leave it out of ` +
        '`aggregates`; redact() erases data from such events.',
    );
  }

  const context = manager.current('pruneEvents()');
  if (context?.scope) {
    throw new TransactionStateError(
      'pruneEvents() commits batch by batch, so no unit could take it back. Call it outside ' +
        'uow.run(), and not from a transactional handler.',
    );
  }
  if (context) assertWritable(context, 'prune events');
  manager.assertCanWriteApart();

  const old = {
    aggregateType: { in: aggregates.map(({ type }) => type) },
    recordedAt: { lte: before.getTime() - 1 },
  };
  const assertWanted = (): void => {
    signal?.throwIfAborted();
    manager.admit(context);
  };
  return manager.activity.cover(new Pruning(parts, old, assertWanted, onProgress).run());
}
