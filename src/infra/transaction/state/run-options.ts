import { InvalidArgumentError } from '../../../domain/errors.js';
import { assertKey, LIMITS } from '../../../domain/limits.js';
import {
  checkDuration,
  checkInteger,
  checkOneOf,
  checkOptionNames,
} from '../../support/options.js';
import type { BeginOptions } from '../../stores/port.js';
import { type Isolation, ISOLATION_LEVELS } from '../../stores/transaction-settings.js';

export type Propagation =
  'required' | 'requiresNew' | 'nested' | 'supports' | 'notSupported' | 'mandatory' | 'never';

export interface RunOptions {
  /** How the unit relates to a running transaction. The default, `required`, joins or starts one. */
  readonly propagation?: Propagation | undefined;
  /** The weakest level that will do. Stating one begins the transaction at once. */
  readonly isolation?: Isolation | undefined;
  /** Makes every write and recorded event fail. */
  readonly readOnly?: boolean | undefined;
  /** Milliseconds for the whole unit up to its commit, retries included. */
  readonly timeout?: number | undefined;
  /** Rolls the unit back and rejects with the signal's reason. */
  readonly signal?: AbortSignal | undefined;
  /** Further attempts after a conflict, a deadlock or a serialization failure. Default 0. */
  readonly retry?: number | undefined;
  /** Copied onto the unit's events, on top of the enclosing unit's. */
  readonly metadata?: Readonly<Record<string, unknown>> | undefined;
  /** A label for errors, lifecycle events and traces. */
  readonly name?: string | undefined;
  /** A later unit with the same key returns this one's result without running. */
  readonly idempotencyKey?: string | undefined;
}

/** What the library itself can ask of a unit. */
export interface UnitOptions extends RunOptions {
  /** Drizzle's further settings. They apply if the transaction has not begun. */
  readonly modes?: Pick<BeginOptions, 'deferrable' | 'withConsistentSnapshot' | 'snapshot'>;
}

/**
 * What a unit does about the transaction: `own` a new one, `join` the running one, `nest` a
 * savepoint in it, or run `bare`, without any.
 */
export type Role = 'own' | 'join' | 'nest' | 'bare';

export const ROLES: Readonly<Record<Propagation, { inside?: Role; outside?: Role }>> = {
  required: { inside: 'join', outside: 'own' },
  requiresNew: { inside: 'own', outside: 'own' },
  nested: { inside: 'nest', outside: 'own' },
  supports: { inside: 'join', outside: 'bare' },
  notSupported: { inside: 'bare', outside: 'bare' },
  mandatory: { inside: 'join' },
  never: { outside: 'bare' },
};

const SNAPSHOT_ID = /^[\dA-F]+(?:-[\dA-F]+)+$/i;
const PROPAGATIONS = Object.keys(ROLES);
const NAMES: readonly (keyof RunOptions)[] = [
  'propagation',
  'isolation',
  'readOnly',
  'timeout',
  'signal',
  'retry',
  'metadata',
  'name',
  'idempotencyKey',
];

export function checkRunOptions(options: RunOptions): void {
  checkOptionNames('run()', options, NAMES);
  checkOneOf('propagation', options.propagation, PROPAGATIONS);
  checkOneOf('isolation', options.isolation, ISOLATION_LEVELS);
  checkDuration('timeout', options.timeout);
  checkInteger('retry', options.retry, 0);
  const { idempotencyKey, signal, metadata, readOnly, name } = options as Record<string, unknown>;
  if (idempotencyKey !== undefined) assertKey('An idempotencyKey', idempotencyKey, LIMITS.idLength);
  if (readOnly !== undefined && typeof readOnly !== 'boolean')
    throw new InvalidArgumentError('`readOnly` must be true or false.');
  if (name !== undefined && typeof name !== 'string')
    throw new InvalidArgumentError('`name` must be a string.');
  if (
    signal !== undefined &&
    typeof (signal as AbortSignal | null)?.addEventListener !== 'function'
  )
    throw new InvalidArgumentError('`signal` must be an AbortSignal.');
  if (metadata !== undefined && Object.prototype.toString.call(metadata) !== '[object Object]')
    throw new InvalidArgumentError('`metadata` must be a plain object.');
}

export function checkSnapshot(snapshot: unknown): void {
  if (snapshot === undefined || (typeof snapshot === 'string' && SNAPSHOT_ID.test(snapshot)))
    return;
  throw new InvalidArgumentError('`snapshot` must be an id that pg_export_snapshot() gave.');
}

/** Options that are left `undefined` fall back too. */
export function withDefaults(options: RunOptions, defaults: RunOptions): RunOptions {
  const stated = Object.entries(options).filter(([, value]) => value !== undefined);
  return { ...defaults, ...Object.fromEntries(stated) };
}
