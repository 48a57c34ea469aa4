import { InvalidArgumentError, quote } from '../errors.js';
import { type Codec, CODEC_TAG_PREFIX, TAG } from './codec.js';

const TAG_IN_JSON = `"${TAG}"`;

/** Reads what `encode` wrote. Text without a tag costs one `JSON.parse`. */
export function decode(json: string, codecs?: readonly Codec[]): unknown {
  const parsed: unknown = JSON.parse(json);
  return json.includes(TAG_IN_JSON) ? revive(parsed, codecs) : parsed;
}

function revive(node: unknown, codecs: readonly Codec[] | undefined): unknown {
  if (typeof node !== 'object' || node === null) return node;
  if (Array.isArray(node)) return node.map((item) => revive(item, codecs));
  const record = node as Record<string, unknown>;
  const tag = record[TAG];
  if (typeof tag === 'string') return untag(tag, revive(record.value, codecs), codecs);
  for (const key of Object.keys(record)) record[key] = revive(record[key], codecs);
  return record;
}

function untag(tag: string, value: unknown, codecs: readonly Codec[] | undefined): unknown {
  switch (tag) {
    case 'Date':
      return new Date((value as string | null) ?? NaN);
    case 'bigint':
      return BigInt(value as string);
    case 'number':
      return Number(value);
    case 'string':
      return JSON.parse(value as string);
    case 'undefined':
      return undefined;
    case 'object':
      return Object.fromEntries(value as [string, unknown][]);
    case 'dictionary':
      return Object.setPrototypeOf(value, null);
    case 'Map':
      return new Map(value as [unknown, unknown][]);
    case 'Set':
      return new Set(value as unknown[]);
    case 'Uint8Array':
      return fromBase64(value as string);
    case 'Buffer':
      return 'Buffer' in globalThis
        ? Buffer.from(fromBase64(value as string))
        : fromBase64(value as string);
  }
  const codec = codecs?.find((each) => CODEC_TAG_PREFIX + each.name === tag);
  if (codec) return codec.decode(value);
  throw new InvalidArgumentError(
    `No codec is registered for ${quote(tag.replace(CODEC_TAG_PREFIX, ''))}. ` +
      "Add it to the aggregate's static `codecs`, and list the class in `aggregates`.",
  );
}

function fromBase64(text: string): Uint8Array {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let index = 0; index < binary.length; index++) bytes[index] = binary.charCodeAt(index);
  return bytes;
}
