import { randomUUID } from 'node:crypto';
import { quote } from '../../domain/errors.js';
import { decode } from '../../domain/payload/decode.js';
import { encode } from '../../domain/payload/encode.js';
import { EndlessChainError } from './errors.js';

const MAX_CHAIN_LENGTH = 100;

type Metadata = Readonly<Record<string, unknown>>;

/** The message whose handler is running. `metadata` is its stored text. */
export interface Cause {
  readonly id: string;
  readonly type: string;
  readonly metadata: string;
}

/** Why work is running: the metadata that it stamps on what it records, and the chain of causes. */
export class Origin {
  #json: string | undefined;
  /** Shared by all that follows from one start, so that a branching chain stops as a whole. */
  readonly #chain: { endless: boolean };

  private constructor(
    private readonly parent: Origin | undefined,
    private readonly cause: Cause | undefined,
    private readonly depth: number,
  ) {
    this.#chain = parent ? parent.#chain : { endless: false };
  }

  static start(): Origin {
    return new Origin(undefined, undefined, 0);
  }

  /** For a handler of `cause`; `parent` is the cause's own origin, if it ran in this process. */
  static following(cause: Cause, parent?: Origin): Origin {
    return new Origin(parent, cause, (parent?.depth ?? 0) + 1);
  }

  /** Fixes `metadata` now, so that a later mutation or a bad value cannot reach a commit. */
  with(metadata: Metadata): Origin {
    const stated = Object.entries(metadata).filter(([, value]) => value !== undefined);
    const origin = new Origin(this, this.cause, this.depth);
    origin.#json = stringify({ ...this.metadata, ...Object.fromEntries(stated) });
    return origin;
  }

  get metadata(): Metadata {
    return decode(this.json) as Metadata;
  }

  get json(): string {
    return (this.#json ??= this.cause
      ? stringify({
          correlationId: (decode(this.cause.metadata) as Metadata).correlationId ?? this.cause.id,
          causationId: this.cause.id,
        })
      : `{"correlationId":"${randomUUID()}"}`);
  }

  assertFinite(): void {
    if (this.depth > MAX_CHAIN_LENGTH) this.#chain.endless = true;
    if (!this.#chain.endless || !this.cause) return;
    throw new EndlessChainError(
      `A handler of ${quote(this.cause.type)} is part of a chain of more than ${MAX_CHAIN_LENGTH} ` +
        'events that cause each other, so it was stopped. Give the chain an end.',
    );
  }
}

function stringify(metadata: Metadata): string {
  return encode(metadata, () => ({ subject: "The unit's metadata", root: 'metadata' }));
}
