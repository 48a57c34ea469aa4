import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { InputError } from '../../examples/process-log/input-error.js';
import { readLog, type ReadOptions } from '../../examples/process-log/read-log.js';
import { scratchFolder } from './program.js';

type Options = Partial<ReadOptions>;

function read(content: string | Buffer, options: Options = {}) {
  const file = join(scratchFolder(), 'log.csv');
  writeFileSync(file, content);
  const log = readLog(file, { case: 'id', activity: 'step', time: 'at', ...options });
  return [...log].flatMap(([id, rows]) => rows.map((row) => [id, row.activity, row.at.toJSON()]));
}

const AT = '2024-02-01T13:05:00.000Z';
const CLEAN = `id,step,at\n007,Reçu €,${AT}\n`;
const withTime = (time: string) => CLEAN.replace(AT, `"${time}"`);

test.for<[string, string | Buffer, Options?]>([
  ['a byte-order mark', `\ufeff${CLEAN}`],
  ['UTF-16 LE', Buffer.from(`\ufeff${CLEAN}`, 'utf16le')],
  ['UTF-16 BE', Buffer.from(`\ufeff${CLEAN}`, 'utf16le').swap16()],
  ['a stated code page', Buffer.from(CLEAN.replace('€', '\x80'), 'latin1'), { encoding: 'cp1252' }],
  ['decomposed accents', CLEAN.normalize('NFD')],
  ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
  ['CR', CLEAN.replaceAll('\n', '\r')],
  ['semicolons under a sep= line', `sep=;\n${CLEAN.replaceAll(',', ';')}`],
  ['tabs', CLEAN.replaceAll(',', '\t')],
  ['tabs and an empty cell', `id\tnote\tstep\tat\n007\t\tReçu €\t${AT}`],
  ['a title and blank rows', `The "new, log\n\n${CLEAN.replaceAll('\n', '\n,,\n \n')}`],
  ['padded cells and names in capitals', ` ID , "Step" ,AT,\n 007 , "Reçu € " ,${AT},`],
  ['an offset', withTime('2024-02-01 18:35:00.000000+05:30')],
  ['a stated offset', withTime('2024/02/01 08:05'), { utcOffset: '-05:00' }],
  ['the day first', withTime('1.2.2024 13:05 UTC'), { dateOrder: 'dmy' }],
  ['the month first', withTime('2/1/2024 1:05\u202fPM'), { dateOrder: 'mdy', utcOffset: 'Z' }],
])('reads %s', ([, content, options]) => {
  expect(read(content, options)).toEqual([['007', 'Reçu €', AT]]);
});

test.for<[string, string | Buffer, RegExp, Options?]>([
  ['an unmarked code page', Buffer.from(CLEAN, 'latin1'), /^Line 2: "007,Re.*--encoding/],
  ['unmarked UTF-16', Buffer.from(CLEAN, 'utf16le'), /^Line 1: .*--encoding utf-16le/],
  ['an unknown encoding', CLEAN, /--encoding "ansi" is not known/, { encoding: 'ansi' }],
  ['an ambiguous date', withTime('01/02/2024 13:05Z'), /^Line 2: "01\/02\/2024 .*--date-order/],
  ['a local time', withTime('2024-02-01 13:05'), /^Line 2: "2024-02-01 13:05" .*--utc-offset/],
  ['30 February', withTime('2024-02-30 13:05Z'), /^Line 2: "2024-02-30 13:05Z" does not exist/],
  ['month 13', withTime('2024-13-01 13:05Z'), /^Line 2: .* does not exist/],
  ["a spreadsheet's day number", withTime('45323.5'), /^Line 2: "45323.5" .*Write it like/],
  ['an empty cell', `${CLEAN}\n\n,Sign,${AT}`, /^Line 5: the column "id" is empty/],
  ['a short row after two lines', `${CLEAN}a,"x\r\ny",${AT}\nb,z`, /^Line 5: "b,z" has 2 values/],
  ['an unquoted comma', `${CLEAN}a,x,y,${AT}`, /^Line 3: .* has 4 values.*put quotes/],
  ['an unclosed quote', `${CLEAN}a,"x,${AT}\nb,y,${AT}`, /^Line 3: "a,"x.*unclosed quote/],
  ['a long id', CLEAN.replace('007', 'x'.repeat(513)), /^Line 2: .* over 512 characters/],
  ['a missing column', 'Log\nid;task;at', /^Line 2: .*"step".*"id", "task", "at" with --activity/],
  ['other names altogether', 'Log\na;b;c', /^Line 2: .*"a", "b", "c" with --case, --activity/],
  ['a column named twice', 'id,step,at,step', /^Line 1: two columns are "step"/],
  ['an empty file', '', /no header/],
])('refuses %s', ([, content, message, options]) => {
  expect(() => read(content, options)).toThrow(InputError);
  expect(() => read(content, options)).toThrow(message);
});
