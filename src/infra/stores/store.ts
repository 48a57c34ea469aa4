import { InvalidArgumentError } from '../../domain/errors.js';
import type { Backend } from './port.js';

/** Where a unit of work keeps its data. `Db` is the type of `uow.db`. Nothing connects until use. */
export interface Store<Db = unknown> {
  readonly kind: string;
  /** Carries the type only. */
  readonly '~db'?: Db;
}

const CONNECT = Symbol.for('aftercommit.store');

export function defineStore<Db>(kind: string, connect: () => Backend<Db>): Store<Db> {
  return Object.assign({ kind }, { [CONNECT]: connect });
}

/** Each call gives a backend of its own, so two units of work can share one `Store` value. */
export function connect<Db>(store: Store<Db>): Backend<Db> {
  const factory = (store as { [CONNECT]?: () => Backend<Db> } | undefined)?.[CONNECT];
  if (factory) return factory();
  throw new InvalidArgumentError(
    '`store` must come from sqlite(), postgres(), mysql() or memory().',
  );
}
