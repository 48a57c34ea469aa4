// How the cells of mappings travel, so that they are read and stored as Drizzle's own statements do it.
import type { Column } from 'drizzle-orm';
import type { ConnectionOptions, Pool, QueryOptions, TypeCast } from 'mysql2';
import type { AppTable, Cell } from '../app-tables.js';
import { IS_DRIZZLE_1, typeCastOf } from '../sql/drizzle-internals.js';
import { drizzleOn } from './drizzle.js';

/** From here on, the server spells a double with an exponent. */
const MAX_PLAIN_INTEGER = 1e15;
const FLOATING = /^(?:float|double|real)\b/i;
/** A double holds any decimal number with this many digits. */
const EXACT_DIGITS = 15;

type CastFunction = Exclude<TypeCast, boolean>;
type Reading = Pick<QueryOptions, 'typeCast'> & { dateStrings?: boolean };

/** The settings of a pool's connections, as Drizzle is to see them. */
export function settingsOf(pool: Pool, owned: boolean): ConnectionOptions {
  const { connectionConfig: config } = pool.config as { connectionConfig: ConnectionOptions };
  return owned && config.typeCast === true ? { ...config, typeCast: withPlainJson } : config;
}

/** The options with which mappings read rows from one pool. */
export class Readings {
  readonly #usual: Reading;
  /** Drizzle 1.0 builds on the pool's `typeCast`, where 0.45 replaces it. */
  readonly #ownCast: CastFunction | undefined;
  readonly #byTable = new WeakMap<AppTable, Reading>();

  constructor(config: ConnectionOptions = {}) {
    if (IS_DRIZZLE_1) {
      this.#usual = { typeCast: typeCastOf(drizzleOn({})) };
      if (typeof config.typeCast === 'function')
        this.#ownCast = typeCastOf(drizzleOn({ pool: config }));
    } else {
      // Any function slows the parser.
      const rounds = !config.supportBigNumbers || config.decimalNumbers === true;
      this.#usual = { dateStrings: true, ...(rounds && { typeCast: withoutRounding(config) }) };
    }
  }

  /** The pool's `typeCast` is kept from the columns that find a row, whose cells are sent back. */
  of(table: AppTable | undefined, nameOf: (table: AppTable, column: number) => string): Reading {
    const own = this.#ownCast;
    if (!own || !table) return this.#usual;
    let reading = this.#byTable.get(table);
    if (reading) return reading;
    const addresses = new Set<string>();
    for (let each: AppTable | undefined = table; each; each = each.parent) {
      for (const [place, { primary }] of each.columns.entries())
        if (primary || [each.link, each.anchor, each.version, ...each.key].includes(place))
          addresses.add(nameOf(each, place));
    }
    const usual = this.#usual.typeCast as CastFunction;
    reading = {
      typeCast: (field, next): unknown => (addresses.has(field.name) ? usual : own)(field, next),
    };
    this.#byTable.set(table, reading);
    return reading;
  }
}

/**
 * Drizzle's statements have each value in their text. A prepared statement sends a number as a
 * double and a bigint as text, and a CASE gives its values one type. These are stored the same even so.
 */
export function isStoredAlike(column: Column, cell: Cell): boolean {
  if (typeof cell === 'bigint') return /^(?:bigint|decimal|serial)\b/i.test(column.getSQLType());
  if (typeof cell !== 'number') return true;
  const plain = Number.isInteger(cell) && Math.abs(cell) < MAX_PLAIN_INTEGER;
  return plain || FLOATING.test(column.getSQLType());
}

/**
 * The store's own pool has `supportBigNumbers`, which that of Drizzle 1.0 has not. With it, mysql2
 * gives the large numbers in MariaDB's JSON as text.
 */
const withPlainJson: TypeCast = (field, next) => {
  if ((field as { extendedFormat?: string }).extendedFormat !== 'json') return next();
  return JSON.parse(field.string('utf8') ?? 'null') as unknown;
};

/**
 * Drizzle 0.45 leaves numbers to the pool's settings. A rounded one would be saved so, or find another
 * row. So one that a double cannot hold comes as its digits, which Drizzle's columns take as well.
 */
function withoutRounding({ supportBigNumbers, decimalNumbers }: ConnectionOptions): TypeCast {
  return (field, next) => {
    const integer = field.type === 'LONGLONG' && !supportBigNumbers;
    const decimal = decimalNumbers && (field.type === 'NEWDECIMAL' || field.type === 'DECIMAL');
    if (!integer && !decimal) return next();
    const text = field.string();
    if (text === null) return null;
    const number = Number(text);
    const fits = Math.abs(number) <= Number.MAX_SAFE_INTEGER;
    return fits && (integer || significantDigits(text) <= EXACT_DIGITS) ? number : text;
  };
}

function significantDigits(decimal: string): number {
  return decimal.replace(/\D/g, '').replace(/^0+|0+$/g, '').length;
}
