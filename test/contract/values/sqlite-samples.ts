import { sql } from 'drizzle-orm';
import * as lite from 'drizzle-orm/sqlite-core';
import {
  asCents,
  BIGINTS,
  BYTES,
  CENTS,
  DATES,
  DOCUMENTS,
  FLOATS,
  SAFE_INTEGERS,
  type Sample,
  sample,
  TEXTS,
  WITH_NUL,
} from './samples.js';

const custom = (type: string, conversions: object = {}): Sample['column'] =>
  lite.customType({ dataType: () => type, ...conversions });

export const SQLITE_SAMPLES = [
  sample('integer', lite.integer, [...SAFE_INTEGERS, 2 ** 60, 1.5]),
  sample('boolean', (name) => lite.integer(name, { mode: 'boolean' }), [true, false]),
  sample('timestamp', (name) => lite.integer(name, { mode: 'timestamp' }), DATES),
  sample('timestamp in ms', (name) => lite.integer(name, { mode: 'timestamp_ms' }), DATES),
  sample('real', lite.real, FLOATS),
  sample('real over an integer', lite.real, [1, 1.5], { type: 'integer' }),
  sample('numeric', lite.numeric, ['0', '1.50', '1234567890123456789', '1e21', 'text']),
  sample('numeric as number', (name) => lite.numeric(name, { mode: 'number' }), FLOATS),
  sample('numeric as bigint', (name) => lite.numeric(name, { mode: 'bigint' }), BIGINTS),
  sample('text', lite.text, [...TEXTS, WITH_NUL]),
  sample('text over an integer', lite.text, ['1', 'a'], { type: 'integer' }),
  sample('json', (name) => lite.text(name, { mode: 'json' }), [...DOCUMENTS, WITH_NUL]),
  sample('blob', (name) => lite.blob(name, { mode: 'buffer' }), [
    ...BYTES,
    Buffer.from(new ArrayBuffer(0)),
  ]),
  sample('blob as json', (name) => lite.blob(name, { mode: 'json' }), DOCUMENTS),
  sample('blob as bigint', (name) => lite.blob(name, { mode: 'bigint' }), BIGINTS),

  sample('custom integer', custom('integer'), [1, 1.5, 2n, 1234567890123456789n]),
  sample('custom class', custom('integer', asCents), CENTS),
  sample('custom blob', custom('blob'), [...BYTES, 1, 'a', WITH_NUL]),
  sample('custom text', custom('text'), [1, 1n, 'a', true, DATES[0]]),
  sample(
    'custom SQL',
    custom('text', { toDriver: (text: string) => sql`upper(${text})` }),
    TEXTS.slice(0, 4),
  ),
];
