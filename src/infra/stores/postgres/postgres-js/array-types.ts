// Version 3 looks these up as it connects, and ends the process with an unhandled rejection if the
// connection is lost just then. So there it is done here.
import { textOf } from '../parameters.js';

type Convert = (value: never) => unknown;
type Types = Record<'parsers' | 'serializers', Record<number, Convert | undefined>>;

export const ARRAY_TYPES = 'select typelem, oid, typdelim from pg_type where typcategory = $$A$$';

/** By the delimiter. The driver knows no others, and Drizzle parses PostGIS's itself. */
const TOKENS: Partial<Record<string, RegExp>> = {
  ',': /"((?:[^"\\]|\\.)*)"|[{}]|[^{},"]+/gs,
  ';': /"((?:[^"\\]|\\.)*)"|[{}]|[^{};"]+/gs,
};

/** @param rows What `ARRAY_TYPES` gave. */
export function addArrayTypes({ parsers, serializers }: Types, rows: readonly unknown[][]): void {
  for (const [element, array, delimiter] of rows as [number, number, string][]) {
    const tokens = TOKENS[delimiter];
    // A domain names no element, and gets no conversions from the driver either.
    if (!tokens || element === 0) continue;
    const parse = (text: string): unknown => parseArray(text, tokens, parsers[element] ?? String);
    parsers[array] ??= Object.assign(parse, { array: true });
    serializers[array] ??= (value: unknown) =>
      textOf(serialized(value, serializers[element]), delimiter);
  }
}

/** @param text What follows the opening brace. */
function parseArray(text: string, tokens: RegExp, parse: Convert): unknown[] {
  const top: unknown[] = [];
  const open = [top];
  for (const [token, quoted] of text.matchAll(tokens)) {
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
  // An element of JSON may be an array too. Like the driver, it goes by the first.
  if (Array.isArray(value[0])) return value.map((each: unknown) => serialized(each, serialize));
  return value.map((each: unknown) => (each === null ? null : serialize(each as never)));
}
