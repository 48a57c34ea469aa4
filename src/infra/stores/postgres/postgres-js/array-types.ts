// Version 3 looks these up as it connects, and ends the process with an unhandled rejection if the
// connection is lost just then. So there it is done here.
import { textOf } from '../parameters.js';

type Convert = (value: never) => unknown;
type Types = Record<'parsers' | 'serializers', Record<number, Convert | undefined>>;

export const ARRAY_TYPES =
  'select typelem, oid from pg_type where typcategory = $$A$$ and typdelim = $$,$$';

const TOKEN = /"((?:[^"\\]|\\.)*)"|[{}]|[^{},"]+/gs;

/** @param rows What `ARRAY_TYPES` gave. */
export function addArrayTypes({ parsers, serializers }: Types, rows: readonly unknown[][]): void {
  for (const [element, array] of rows as [number, number][]) {
    const parse = (text: string): unknown => parseArray(text, parsers[element] ?? String);
    parsers[array] ??= Object.assign(parse, { array: true });
    serializers[array] ??= (value: unknown) => textOf(serialized(value, serializers[element]));
  }
}

/** @param text What follows the opening brace. */
function parseArray(text: string, parse: Convert): unknown[] {
  const top: unknown[] = [];
  const open = [top];
  for (const [token, quoted] of text.matchAll(TOKEN)) {
    const list = open.at(-1) ?? top;
    if (token === '}') open.pop();
    else if (token === '{') list.push((open[open.length] = []));
    else if (token === 'NULL') list.push(null);
    else list.push(parse((quoted?.replace(/\\(.)/gs, '$1') ?? token) as never));
  }
  return top;
}

function serialized(value: unknown, serialize: Convert | undefined): unknown {
  if (!Array.isArray(value) || !serialize) return value;
  return value.map((each: unknown) =>
    Array.isArray(each) || each === null ? serialized(each, serialize) : serialize(each as never),
  );
}
