import { sql } from 'drizzle-orm';
import * as my from 'drizzle-orm/mysql-core';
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

const custom = (type: string, conversions: object = {}): Sample['column'] =>
  my.customType({ dataType: () => type, ...conversions });

const wide = { precision: 30, scale: 2 };
const DECIMALS = ['0.00', '1.50', '-1234567890123456789012.34', '1.005'];
const TIMES = ['2026-03-29 01:30:00.123456', '1970-01-01 00:00:01', '0000-00-00 00:00:00'];
const SOME_TEXTS = ['', '😀 ', WITH_NUL];

export const MYSQL_SAMPLES = [
  sample('tinyint', my.tinyint, [0, -128, 128]),
  sample('smallint', my.smallint, [0, -32768]),
  sample('mediumint', my.mediumint, [0, 2 ** 23 - 1]),
  sample('int', my.int, [0, -(2 ** 31), 0.5, 2.5]),
  sample('unsigned int', (name) => my.int(name, { unsigned: true }), [2 ** 32 - 1, 0, -1]),
  sample('bigint as number', (name) => my.bigint(name, { mode: 'number' }), SAFE_INTEGERS),
  sample('bigint', (name) => my.bigint(name, { mode: 'bigint' }), BIGINTS),
  sample('unsigned bigint', (name) => my.bigint(name, { mode: 'bigint', unsigned: true }), [
    2n ** 64n - 1n,
    1n,
  ]),
  sample('serial', my.serial, [1, Number.MAX_SAFE_INTEGER], { type: 'bigint unsigned' }),
  sample('decimal', (name) => my.decimal(name, wide), DECIMALS),
  sample(
    'decimal as number',
    (name) => my.decimal(name, { ...wide, mode: 'number' }),
    [0.1, 1.005, 1e21],
  ),
  sample(
    'decimal as bigint',
    (name) => my.decimal(name, { precision: 30, scale: 0, mode: 'bigint' }),
    BIGINTS,
  ),
  sample('float', my.float, FLOATS),
  sample('double', my.double, [...FLOATS, 0.000001234567890123456, 123456789012345680000]),
  sample('real', my.real, [0.1, 1e21]),
  sample('boolean', my.boolean, [true, false]),
  sample('char', (name) => my.char(name, { length: 3 }), ['a ', 'abc', 'abcd']),
  sample('varchar', (name) => my.varchar(name, { length: 30 }), [...TEXTS, WITH_NUL]),
  sample('text', my.text, SOME_TEXTS),
  sample('tinytext', my.tinytext, SOME_TEXTS),
  sample('mediumtext', my.mediumtext, SOME_TEXTS),
  sample('longtext', my.longtext, SOME_TEXTS),
  sample('binary', (name) => my.binary(name, { length: 5 }), SOME_TEXTS),
  sample('varbinary', (name) => my.varbinary(name, { length: 5 }), SOME_TEXTS),
  sample('enum', (name) => my.mysqlEnum(name, ['2', '1', 'NULL']), ['1', '2', 'NULL', 'nope']),
  sample('enum of an object', (name) => my.mysqlEnum(name, { A: 'a', B: 'b' }), ['a', 'b']),
  sample('json', my.json, DOCUMENTS),
  sample('date', my.date, DATES),
  sample('date as text', (name) => my.date(name, { mode: 'string' }), ['2026-03-29', '1000-1-1']),
  sample('datetime', (name) => my.datetime(name, { fsp: 3 }), DATES),
  sample('datetime as text', (name) => my.datetime(name, { fsp: 6, mode: 'string' }), TIMES),
  sample('timestamp', my.timestamp, DATES),
  sample('timestamp as text', (name) => my.timestamp(name, { fsp: 6, mode: 'string' }), TIMES),
  sample('time', (name) => my.time(name, { fsp: 3 }), ['-838:59:59', '01:02:03.4567']),
  sample('year', my.year, [2026, 0, 70]),

  sample('custom blob', custom('blob'), BYTES),
  sample('custom class', custom('bigint', asCents), CENTS),
  sample('custom bigint', custom('bigint'), [1, 1234567890123456789n, '7']),
  sample('custom decimal', custom('decimal(40, 20)'), [0.1, 1234567.891, 1e-7, 2n ** 60n]),
  sample('custom json as text', custom('json', asJsonText), DOCUMENTS),
  sample('custom text of numbers', custom('varchar(30)'), [1, 1.5, 1e15, 1e21, true]),
  sample('custom text of anything', custom('varchar(30)'), ['é', Buffer.from('é'), 1n]),
  sample('custom bit', custom('bit(8)'), [1, 49, Buffer.from([5])]),
  sample('custom set', custom("set('a','b')"), ['b,a', '', 2]),
  sample('custom datetime', custom('datetime(3)'), DATES),
  sample(
    'custom point',
    custom('point', { toDriver: ({ x, y }: { x: number; y: number }) => sql`point(${x}, ${y})` }),
    [
      { x: 1.5, y: -2 },
      { x: 0, y: 0 },
    ],
    { noKey: true },
  ),
  ...(defineRelations
    ? [
        sample(
          'bigint as text',
          (name) => from1(my, 'bigint')(name, { mode: 'string' }),
          BIGINTS.map(String),
        ),
        ...['blob', 'tinyblob', 'mediumblob', 'longblob'].flatMap((type) => [
          sample(type, (name) => from1(my, type)(name, { mode: 'buffer' }), BYTES),
          sample(
            `${type} as text`,
            (name) => from1(my, type)(name, { mode: 'string' }),
            SOME_TEXTS,
          ),
        ]),
      ]
    : []),
];
