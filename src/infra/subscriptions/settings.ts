import { InvalidArgumentError } from '../../domain/errors.js';
import { assertKey, LIMITS } from '../../domain/limits.js';
import { DELIVERY_OPTIONS, type Policy, policyOf } from '../delivery/policy.js';
import { typeList } from '../events/type-list.js';
import { checkFunction, checkOneOf, checkOptionNames } from '../support/options.js';
import type { SubscribeOptions, SubscriptionHandler } from './types.js';

/** A subscription's options, checked and with the defaults filled in. */
export interface Settings extends Policy {
  readonly name: string;
  readonly handler: SubscriptionHandler;
  readonly from: 'beginning' | 'now';
  readonly types: readonly string[] | undefined;
  readonly transactional: boolean;
}

export function settingsOf(
  name: string,
  handler: SubscriptionHandler,
  options: Partial<SubscribeOptions> = {},
): Settings {
  assertName(name);
  checkFunction("A subscription's handler", handler);
  checkOptionNames('subscribe()', options, ['from', 'types', 'transactional', ...DELIVERY_OPTIONS]);
  const { from, types, transactional = false } = options;
  if (from === undefined) {
    throw new InvalidArgumentError(
      "subscribe() needs `from`: 'beginning' for the whole log, or 'now' for new events only.",
    );
  }
  checkOneOf('from', from, ['beginning', 'now']);
  if (typeof transactional !== 'boolean')
    throw new InvalidArgumentError('`transactional` must be true or false.');
  return {
    ...policyOf(options),
    name,
    handler,
    from,
    transactional,
    types: types === undefined ? undefined : typeList(types),
  };
}

export function assertName(name: string): void {
  assertKey("A subscription's name", name, LIMITS.nameLength);
}
