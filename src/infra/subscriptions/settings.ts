import { InvalidArgumentError } from '../../domain/errors.js';
import { assertKey, LIMITS } from '../../domain/limits.js';
import { DELIVERY_OPTIONS, type Policy, policyOf } from '../delivery/policy.js';
import { typeList } from '../events/type-list.js';
import { checkFunction, checkInteger, checkOneOf, checkOptionNames } from '../support/options.js';
import type {
  ProjectionOptions,
  ReplayOptions,
  SubscribeOptions,
  SubscriptionHandler,
} from './types.js';

const REBUILD_OPTIONS = ['reset', 'onProgress', 'allowPruned'];

export interface ProjectionSettings extends Pick<
  ProjectionOptions,
  'reset' | 'onProgress' | 'allowPruned'
> {
  readonly version: number;
  readonly ordering: 'log' | 'aggregate';
}

/** A subscription's options, checked and with the defaults filled in. */
export interface Settings extends Policy {
  readonly name: string;
  readonly handler: SubscriptionHandler;
  readonly from: 'beginning' | 'now';
  readonly types: readonly string[] | undefined;
  readonly transactional: boolean;
  readonly projection?: ProjectionSettings;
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
  checkBoolean('transactional', transactional);
  return {
    ...policyOf(options),
    name,
    handler,
    from,
    transactional,
    types: types === undefined ? undefined : typeList(types),
  };
}

export function projectionSettingsOf(
  name: string,
  handler: SubscriptionHandler,
  options: ProjectionOptions = {},
): Settings {
  checkFunction("A projection's handler", handler);
  const own = ['types', 'ordering', 'version', ...REBUILD_OPTIONS];
  checkOptionNames('projection()', options, [...own, ...DELIVERY_OPTIONS]);
  const { ordering = 'log', version = 1, reset, onProgress, allowPruned, ...rest } = options;
  checkOneOf('ordering', ordering, ['log', 'aggregate']);
  checkInteger('version', version, 1);
  checkRebuildOptions(options);
  const settings = settingsOf(name, handler, { ...rest, from: 'beginning', transactional: true });
  if (ordering === 'log' && settings.concurrency > 1) {
    throw new InvalidArgumentError(
      'A projection in the order of the log handles one event at a time. Leave `concurrency` ' +
        "out, or pass `ordering: 'aggregate'` if it needs order only within each aggregate.",
    );
  }
  return { ...settings, projection: { ordering, version, reset, onProgress, allowPruned } };
}

export function checkReplayOptions(options: ReplayOptions): void {
  checkOptionNames('replay()', options, REBUILD_OPTIONS);
  checkRebuildOptions(options);
}

function checkRebuildOptions({ reset, onProgress, allowPruned }: ProjectionOptions): void {
  if (reset !== undefined) checkFunction('`reset`', reset);
  if (onProgress !== undefined) checkFunction('`onProgress`', onProgress);
  checkBoolean('allowPruned', allowPruned);
}

function checkBoolean(name: string, value: unknown): void {
  if (value !== undefined && typeof value !== 'boolean')
    throw new InvalidArgumentError(`\`${name}\` must be true or false.`);
}

export function assertName(name: string): void {
  assertKey("A subscription's name", name, LIMITS.nameLength);
}
