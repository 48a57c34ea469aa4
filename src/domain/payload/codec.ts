/** Stores instances of a value-object class. List it in the aggregate's `static readonly codecs`. */
export interface Codec<Value = unknown, Stored = unknown> {
  /** Stored with every value, so it must never change. */
  readonly name: string;
  /** Matches instances of exactly this class, not of its subclasses. */
  readonly class: { readonly prototype: Value };
  encode(value: Value): Stored;
  decode(stored: Stored): Value;
}

/** Infers a codec's types from its parts. */
export function defineCodec<Value, Stored>(codec: Codec<Value, Stored>): Codec<Value, Stored> {
  return codec;
}

/**
 * A value that JSON lacks is stored as `{ "$": tag, "value": ... }`, where it stands.
 *
 * No serializer package does the job: this layer may import nothing, devalue flattens the document
 * so that SQL cannot query it, and superjson wraps it and leaves NUL and lone surrogates in
 * strings, which PostgreSQL's JSON operators reject.
 */
export const TAG = '$';
export const CODEC_TAG_PREFIX = 'codec:';
