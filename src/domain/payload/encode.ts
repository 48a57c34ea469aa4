import { builtInOf } from '../built-ins.js';
import { InvalidEventError, quote } from '../errors.js';
import { LIMITS, UNSTORABLE_TEXT } from '../limits.js';
import { type Codec, CODEC_TAG_PREFIX, TAG } from './codec.js';
import { decode } from './decode.js';

export interface EncodeOptions {
  readonly codecs?: readonly Codec[] | undefined;
  /**
   * Keeps `undefined` properties and the lack of a prototype. Events give both up, so that SQL
   * finds their fields where it expects them.
   */
  readonly exact?: boolean;
}

/** How an error names the value: `subject` is a noun phrase, `root` starts the path. */
export type Describe = () => { subject: string; root: string };

/** Gives the JSON text that `decode` turns back into an equal value, or throws. */
export function encode(value: unknown, describe: Describe, options: EncodeOptions = {}): string {
  const encoder = new Encoder(describe, options);
  const json = JSON.stringify(encoder.visit(value));
  if (json.length * 3 > LIMITS.payloadBytes && utf8Length(json) > LIMITS.payloadBytes) {
    throw encoder.tooLarge();
  }
  return json;
}

/** Objects that take fewer bytes than this are quicker to encode again than to remember. */
const WORTH_REMEMBERING = 4096;

/** An object that has been encoded, in case the value refers to it again. */
interface Seen {
  readonly encoded: unknown;
  readonly size: number;
  /** How deep it lay. Any deeper, it may pass the limit. */
  readonly depth: number;
}

class Encoder {
  readonly #path: (string | number)[] = [];
  readonly #ancestors: object[] = [];
  /** A lower bound on the output, which stops huge or endlessly shared input early. */
  #size = 0;
  #seen: Map<object, Seen> | undefined;

  constructor(
    private readonly describe: Describe,
    private readonly options: EncodeOptions,
  ) {}

  visit(value: unknown): unknown {
    switch (typeof value) {
      case 'string':
        if (UNSTORABLE_TEXT.test(value))
          return this.#tag('string', this.visit(JSON.stringify(value)));
        this.#count(value.length + 2);
        return value;
      case 'number':
        if (Object.is(value, -0)) return this.#tag('number', this.visit('-0'));
        if (!Number.isFinite(value)) return this.#tag('number', this.visit(String(value)));
        this.#count(Number.isInteger(value) && Math.abs(value) < 1000 ? 1 : String(value).length);
        return value;
      case 'boolean':
        this.#count(4);
        return value;
      case 'bigint':
        return this.#tag('bigint', this.visit(value.toString()));
      case 'undefined':
        return this.#tag('undefined', undefined);
      case 'object':
        if (value !== null) return this.#enter(value);
        this.#count(4);
        return null;
      default:
        throw this.#invalid(`is a ${typeof value}. Only data can be stored.`);
    }
  }

  tooLarge(): InvalidEventError {
    this.#path.length = 0;
    return this.#invalid(
      `is over the size limit of ${LIMITS.payloadBytes / 2 ** 20} MiB. Store a reference to it.`,
    );
  }

  #enter(value: object): unknown {
    if (this.#ancestors.includes(value)) throw this.#invalid('is a cycle: it contains itself.');
    const depth = this.#ancestors.length;
    const seen = this.#seen?.get(value);
    if (seen && depth <= seen.depth) {
      this.#count(seen.size);
      return seen.encoded;
    }
    if (depth >= LIMITS.payloadDepth) {
      throw this.#invalid(`is nested deeper than the limit of ${LIMITS.payloadDepth} levels.`);
    }
    const sizeBefore = this.#size;
    this.#ancestors.push(value);
    const encoded = this.#object(value);
    this.#ancestors.pop();
    const size = this.#size - sizeBefore;
    if (size >= WORTH_REMEMBERING) (this.#seen ??= new Map()).set(value, { encoded, size, depth });
    return encoded;
  }

  #object(value: object): unknown {
    const prototype = Object.getPrototypeOf(value) as object | null;
    if (prototype === Object.prototype) return this.#record(value);
    if (prototype === null)
      return this.options.exact
        ? this.#tag('dictionary', this.#record(value))
        : this.#record(value);
    if (prototype === Array.prototype) return this.#list(value as unknown[]);

    const codec = this.options.codecs?.find((each) => each.class.prototype === prototype);
    if (codec) return this.#convert(codec, value);

    const builtIn = builtInOf(value);
    switch (builtIn) {
      case 'Object':
        return this.#record(value);
      case 'Array':
        return this.#list(value as unknown[]);
      case 'Date':
        return this.#tag('Date', this.visit((value as Date).toJSON()));
      case 'Map':
        return this.#tag('Map', this.#entries([...(value as Map<unknown, unknown>)]));
      case 'Set':
        return this.#tag('Set', this.#list([...(value as Set<unknown>)]));
      case 'Uint8Array':
      case 'Buffer':
        this.#count((value as Uint8Array).length);
        return this.#tag(builtIn, toBase64(value as Uint8Array));
    }
    const name = (prototype as { constructor?: { name?: string } }).constructor?.name ?? '';
    throw this.#invalid(
      `is an instance of ${name || 'an unnamed class'}, which has no codec. ` +
        "Use plain data, or add a codec to the aggregate's static `codecs`.",
    );
  }

  /** Tries the way back too: a value that cannot be read again must not be stored. */
  #convert(codec: Codec, value: object): unknown {
    const encoded = this.visit(this.#call(codec, () => codec.encode(value)));
    this.#call(codec, () => codec.decode(decode(JSON.stringify(encoded), this.options.codecs)));
    return this.#tag(CODEC_TAG_PREFIX + codec.name, encoded);
  }

  #call(codec: Codec, step: () => unknown): unknown {
    try {
      return step();
    } catch (cause) {
      throw this.#invalid(`made the codec ${quote(codec.name)} throw.`, { cause });
    }
  }

  #list(items: readonly unknown[]): unknown[] {
    const encoded: unknown[] = [];
    // The brackets and commas.
    this.#count(items.length + 1);
    for (let index = 0; index < items.length; index++) encoded.push(this.#at(index, items[index]));
    return encoded;
  }

  #entries(entries: readonly [unknown, unknown][]): unknown[] {
    this.#count(entries.length * 4);
    return entries.map(([key, item], index) => [
      this.#at(index, key),
      this.#at(typeof key === 'string' ? key : index, item),
    ]);
  }

  #record(value: object): unknown {
    for (const symbol of Object.getOwnPropertySymbols(value)) {
      if (Object.prototype.propertyIsEnumerable.call(value, symbol)) {
        throw this.#invalid('has a symbol as a key. Only string keys can be stored.');
      }
    }
    const source = value as Record<string, unknown>;
    const keys = Object.keys(source);
    if (keys.some(isAwkwardKey)) {
      const kept = Object.entries(source).filter(([, item]) => this.#keeps(item));
      return this.#tag('object', this.#entries(kept));
    }
    const encoded: Record<string, unknown> = {};
    for (const key of keys) {
      const item = source[key];
      if (!this.#keeps(item)) continue;
      this.#count(key.length + 4);
      encoded[key] = this.#at(key, item);
    }
    return encoded;
  }

  #keeps(property: unknown): boolean {
    return property !== undefined || this.options.exact === true;
  }

  #at(step: string | number, value: unknown): unknown {
    this.#path.push(step);
    const encoded = this.visit(value);
    this.#path.pop();
    return encoded;
  }

  #tag(name: string, value: unknown): object {
    this.#count(name.length + 8);
    return { [TAG]: name, value };
  }

  #count(size: number): void {
    this.#size += size;
    if (this.#size > LIMITS.payloadBytes) throw this.tooLarge();
  }

  #invalid(problem: string, options?: ErrorOptions): InvalidEventError {
    const { subject, root } = this.describe();
    return new InvalidEventError(subject, formatPath(root, this.#path), problem, options);
  }
}

export function formatPath(root: string, steps: readonly PropertyKey[]): string {
  return steps.reduce<string>((path, step) => {
    if (typeof step !== 'string') return `${path}[${String(step)}]`;
    return /^[A-Za-z_$][\w$]*$/.test(step) ? `${path}.${step}` : `${path}[${quote(step)}]`;
  }, root);
}

function isAwkwardKey(key: string): boolean {
  return key === TAG || key === '__proto__' || UNSTORABLE_TEXT.test(key);
}

function utf8Length(text: string): number {
  return new TextEncoder().encode(text).length;
}

function toBase64(bytes: Uint8Array): string {
  let binary = '';
  for (let start = 0; start < bytes.length; start += 8192) {
    binary += String.fromCharCode(...bytes.subarray(start, start + 8192));
  }
  return btoa(binary);
}
