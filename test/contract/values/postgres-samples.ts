import { sql } from 'drizzle-orm';
import * as pg from 'drizzle-orm/pg-core';
import createClient from 'postgres';
import { defineRelations } from '../../support/drizzle.js';
import {
  asCents,
  asJsonText,
  BIGINTS,
  BYTES,
  CENTS,
  DATES,
  DOCUMENTS,
  FLOATS,
  from1,
  SAFE_INTEGERS,
  type Sample,
  sample,
  TEXTS,
  WITH_NUL,
} from './samples.js';

const MOODS = ['sad', 'NULL', 'a "b", {c}', ''] as const;

export const POSTGRES_TYPES = `
  create type mood as enum (${MOODS.map((mood) => `'${mood}'`).join()});
  create type pair as (amount integer, label text);
  create domain positive as integer check (value > 0);
  create domain code as varchar(3);
  create domain document as jsonb;
  create domain bytes as bytea;
  create domain tags as text[];
  create domain frame as box;
  create domain couple as pair`;

const custom = (type: string, conversions: object = {}): Sample['column'] =>
  pg.customType({ dataType: () => type, ...conversions });

const DECIMALS = ['0', '1.50', '-12345678901234567890.123456789', '1e3', 'NaN'];
const TIMESTAMPS = ['2026-03-29 01:30:00.123456', '2026-03-29T01:30:00+05:30', 'infinity'];
/** A client of postgres.js may rename keys. */
const RENAMED = { snake_key: 1, camelKey: 2 };
const BOXES = ['(1,2),(0,0)', '3,4,1,1'];
const POINTS: [number, number][] = [
  [1.5, -2],
  [0, 1e21],
];
const XY = POINTS.map(([x, y]) => ({ x, y }));
const VECTORS = [
  [1, 2.5],
  [0, -1],
];
const postgis = { needs: 'postgis' };
/** pgvector's values travel as text, which a text column can show as well. */
const asText = { type: 'text' };

/** Each is also tried as an array. */
const ELEMENTS = [
  sample('smallint', pg.smallint, [0, -32768, 32768]),
  sample('integer', pg.integer, [0, -(2 ** 31), 2 ** 31 - 1, 1.5]),
  sample('bigint as number', (name) => pg.bigint(name, { mode: 'number' }), SAFE_INTEGERS),
  sample('bigint', (name) => pg.bigint(name, { mode: 'bigint' }), BIGINTS),
  sample('numeric', pg.numeric, DECIMALS),
  sample('numeric as number', (name) => pg.numeric(name, { mode: 'number' }), [0.1, 1e21, NaN]),
  sample('numeric as bigint', (name) => pg.numeric(name, { mode: 'bigint' }), BIGINTS),
  sample('real', pg.real, FLOATS),
  sample('double precision', pg.doublePrecision, FLOATS),
  sample('boolean', pg.boolean, [true, false]),
  sample('text', pg.text, [...TEXTS, WITH_NUL]),
  sample('varchar', (name) => pg.varchar(name, { length: 3 }), ['abc', 'abc  ', 'abcd']),
  sample('char', (name) => pg.char(name, { length: 3 }), ['a', 'abc', 'abcd']),
  sample('uuid', pg.uuid, ['A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11', '0'.repeat(32), 'nope']),
  sample('json', pg.json, [RENAMED, ...DOCUMENTS]),
  sample('jsonb', pg.jsonb, [RENAMED, ...DOCUMENTS, WITH_NUL]),
  sample('date', (name) => pg.date(name, { mode: 'date' }), DATES),
  sample('date as text', pg.date, ['2026-03-29', '0044-03-15 BC', 'infinity']),
  sample('time', pg.time, ['01:02:03.456789', '24:00']),
  sample('timestamp', pg.timestamp, DATES),
  sample('timestamp as text', (name) => pg.timestamp(name, { mode: 'string' }), TIMESTAMPS),
  sample('timestamptz', (name) => pg.timestamp(name, { withTimezone: true }), DATES),
  sample('interval', pg.interval, ['1 year 2 days 00:00:03.5', '-1', 'P1M']),
  sample('enum', pg.pgEnum('mood', MOODS), [...MOODS, 'nope']),
  sample('inet', pg.inet, ['10.0.0.1/8', '::1']),
  sample('cidr', pg.cidr, ['10.0.0.0/8', '::/0']),
  sample('macaddr', pg.macaddr, ['08:00:2b:01:02:03', '08002B010204']),
  sample('macaddr8', pg.macaddr8, ['08:00:2b:01:02:03:04:05', '08:00:2b:01:02:03']),
  sample('bit', (name) => pg.bit(name, { dimensions: 3 }), ['101', '000', '1']),
  sample('point', pg.point, POINTS),
  sample('point as object', (name) => pg.point(name, { mode: 'xy' }), XY),
  sample('line', pg.line, [
    [1, 2, 3],
    [0, -1, 0.5],
  ]),
  sample('line as object', (name) => pg.line(name, { mode: 'abc' }), [{ a: 1, b: 2, c: 3 }]),
  sample('geometry', pg.geometry, POINTS, postgis),
  sample('geometry as object', (name) => pg.geometry(name, { mode: 'xy' }), XY, postgis),
  sample('custom bytea', custom('bytea'), BYTES),
  sample('custom jsonb', custom('jsonb'), DOCUMENTS),
  sample('custom class', custom('bigint', asCents), CENTS),
  sample('custom box', custom('box'), BOXES),
  sample('composite', custom('pair'), ['(1,"a, b")', '(,)']),
  sample('domain', custom('positive'), [1, 2, 0]),
  ...(defineRelations
    ? [
        sample('bytea', from1(pg, 'bytea'), BYTES),
        sample(
          'bigint as text',
          (name) => from1(pg, 'bigint')(name, { mode: 'string' }),
          BIGINTS.map(String),
        ),
        sample('custom jsonb with a codec', custom('jsonb', { codec: 'jsonb' }), DOCUMENTS),
      ]
    : []),
];

function arrayOf({ name, column, values, needs }: Sample): Sample {
  const builder = (own: string) => (column(own) as pg.PgColumnBuilder).array();
  // The last values of a sample tend to be the ones that are refused.
  const lists = [[], values.slice(0, -1), [null, values[0]], values.slice(-1)];
  return sample(`array of ${name}`, builder, lists, { needs, noKey: name.includes('json') });
}

function matrix(builder: object) {
  const element = builder as pg.PgColumnBuilder;
  return defineRelations ? element.array('[][]' as never) : element.array().array();
}

const SAMPLES = [
  ...ELEMENTS,
  ...ELEMENTS.map(arrayOf),
  sample('matrix of integers', (name) => matrix(pg.integer(name)), [[], VECTORS, [[1], [null]]]),
  sample('matrix of texts', (name) => matrix(pg.text(name)), [[TEXTS, TEXTS], [['a']]]),
  sample('smallserial', pg.smallserial, [1, 32767]),
  sample('serial', pg.serial, [1, -1]),
  sample('bigserial as number', (name) => pg.bigserial(name, { mode: 'number' }), SAFE_INTEGERS),
  sample('bigserial', (name) => pg.bigserial(name, { mode: 'bigint' }), BIGINTS),
  sample('numeric with a scale', (name) => pg.numeric(name, { precision: 6, scale: 2 }), DECIMALS),
  sample('timetz', (name) => pg.time(name, { withTimezone: true }), ['01:02+05:30', '01:02']),
  sample(
    'timestamptz as text',
    (name) => pg.timestamp(name, { withTimezone: true, precision: 1, mode: 'string' }),
    TIMESTAMPS,
  ),
  sample('interval of years', (name) => pg.interval(name, { fields: 'year' }), ['1', '14 months']),
  sample('enum of an object', pg.pgEnum('mood', { Sad: 'sad', None: 'NULL' }), ['sad', 'NULL']),
  sample('vector', (name) => pg.vector(name, { dimensions: 2 }), VECTORS, asText),
  sample('halfvec', (name) => pg.halfvec(name, { dimensions: 2 }), VECTORS, asText),
  sample('sparsevec', (name) => pg.sparsevec(name, { dimensions: 2 }), ['{1:1}/2', '{}/2'], asText),

  sample('custom json', custom('json'), DOCUMENTS),
  sample('custom jsonb as text', custom('jsonb', asJsonText), DOCUMENTS),
  sample('custom bytea as text', custom('bytea'), ['\\x00ff', 'abc']),
  sample('custom boolean', custom('boolean'), [true, false]),
  sample('custom timestamptz', custom('timestamptz'), TIMESTAMPS),
  sample('custom time', custom('time'), ['01:02', '03:04']),
  sample('custom interval', custom('interval'), ['1 day', '-1']),
  sample('custom list of intervals', custom('interval[]'), [['1 day', null], []]),
  sample('custom list of texts', custom('text[]'), [TEXTS, [], [null], '{a}']),
  sample('custom list of moods', custom('mood[]'), [MOODS, []]),
  sample('custom list of boxes', custom('box[]'), [BOXES, []]),
  sample('custom numeric', custom('numeric'), [...DECIMALS, 0.1, 2n ** 60n]),
  sample('custom money', custom('money'), ['1.50', 2]),
  sample('custom range', custom('int4range'), ['[1,3]', '(1,3)', 'empty']),
  sample('custom tsvector', custom('tsvector'), ["a 'b c':1", '']),
  sample('custom xml', custom('xml'), ['<a b="c"/>', '']),
  sample('custom circle', custom('circle'), [{ x: 1, y: 2, radius: 3 }]),
  sample('custom geography', custom('geography'), ['point(1 2)', 'point(3 4)'], postgis),
  sample(
    'custom SQL',
    custom('text', { toDriver: (text: string) => sql`upper(${text})` }),
    TEXTS.slice(0, 4),
  ),

  sample('domain with a length', custom('code'), ['abc', 'abc  ', 'abcd']),
  sample('domain of jsonb', custom('document'), DOCUMENTS),
  sample('domain of bytea', custom('bytes'), BYTES),
  sample('domain of a list', custom('tags'), [TEXTS, [], '{a}']),
  sample('domain of boxes', custom('frame'), BOXES),
  sample('domain of a composite', custom('couple'), ['(1,a)', ' (2,b)']),
  sample('jsonb over a domain', pg.jsonb, DOCUMENTS, { type: 'document' }),
  sample('array over a domain', (name) => pg.text(name).array(), [TEXTS, []], { type: 'tags' }),
  sample('text over a box', pg.text, BOXES, { type: 'box' }),
  sample('text over a composite', pg.text, ['(1,a)', '(2,b)'], { type: 'pair' }),
  sample('text over a list', pg.text, ['{a,b}', '{}'], { type: 'text[]' }),
  sample('text over jsonb', pg.text, ['[]', '12'], { type: 'jsonb' }),
];

const hasNull = (value: unknown) => Array.isArray(value) && value.flat().includes(null);

/** postgres.js 3 reads a NULL in an array as the word, so there it is no oracle. The library reads null. */
export const POSTGRES_SAMPLES =
  'batch' in createClient()
    ? SAMPLES
    : SAMPLES.map((each) => ({ ...each, values: each.values.filter((value) => !hasNull(value)) }));
