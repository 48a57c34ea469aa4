import type * as orm from 'drizzle-orm';
import { InvalidArgumentError } from '../../../domain/errors.js';
import { checkOneOf } from '../../support/options.js';
import { IS_DRIZZLE_1 } from './drizzle-internals.js';

/** One of two types, by the version of drizzle-orm that is installed. */
export type ByDrizzle<Before1, From1> = typeof orm extends { defineRelations: unknown }
  ? From1
  : Before1;

/** The options that a store hands on to Drizzle. */
export interface DrizzleOptions<Schema> {
  /** Drizzle 0.45: the application's schema, for `uow.db.query`. */
  readonly schema?: ByDrizzle<Schema, never>;
  /** Drizzle 1.0: what `defineRelations` gives, for `uow.db.query`. */
  readonly relations?: ByDrizzle<never, Schema>;
  /** Drizzle 0.45: as in Drizzle. */
  readonly casing?: ByDrizzle<'snake_case' | 'camelCase', never>;
  /** As in Drizzle. It sees the statements of `uow.db` and of mappings. */
  readonly logger?: boolean | { logQuery(query: string, params: unknown[]): void };
}

export const DRIZZLE_OPTIONS = ['schema', 'relations', 'casing', 'logger'];

/** The other version's options, which this one would pass over in silence, and what to do instead. */
const FOREIGN: Record<string, string> = IS_DRIZZLE_1
  ? {
      schema: 'Give `relations`, from its defineRelations().',
      casing: 'Make the tables with its snakeCase or camelCase.',
      mode: 'Leave it out.',
    }
  : { relations: 'Give `schema`, with the tables and their relations.' };

export function checkDrizzleOptions(options: DrizzleOptions<unknown>): void {
  checkOneOf('casing', options.casing, ['snake_case', 'camelCase']);
  for (const [name, remedy] of Object.entries(FOREIGN)) {
    if ((options as Record<string, unknown>)[name] === undefined) continue;
    throw new InvalidArgumentError(
      `The installed drizzle-orm (${IS_DRIZZLE_1 ? '1.0' : '0.45'}) has no option \`${name}\`. ${remedy}`,
    );
  }
}

/** For `drizzle()`. */
export function configOf({ schema, relations, casing, logger }: DrizzleOptions<unknown>): object {
  return { schema, relations, casing, logger };
}
