import { randomUUID } from 'node:crypto';
import { quote } from '../../domain/errors.js';
import { decode } from '../../domain/payload/decode.js';
import { encode } from '../../domain/payload/encode.js';
import { EndlessChainError } from './errors.js';

const MAX_CHAIN_LENGTH = 100;
/** Background handlers that branch would fill the memory long before any branch grew that long. */
const MAX_REPEATS = 100_000;

type Metadata = Readonly<Record<string, unknown>>;

/** The message whose handler is running. `metadata` is its stored text. */
export interface Cause {
  readonly id: string;
  readonly type: string;
  readonly metadata: string;
}

/** One call of a handler, and the calls that led to it. */
interface Link {
  readonly cause: Cause;
  readonly handler: object | undefined;
  readonly previous: Link | undefined;
  readonly depth: number;
  /** Shared by all that follows from the first call, so that a branching chain stops as a whole. */
  readonly chain: { repeats: number };
}

/** Why work is running: the metadata that it stamps on what it records, and the chain of causes. */
export class Origin {
  #json: string | undefined;

  private constructor(private readonly link: Link | undefined) {}

  static start(): Origin {
    return new Origin(undefined);
  }

  /** For a handler of `cause`; `parent` is the cause's own origin, if it ran in this process. */
  static following(cause: Cause, parent?: Origin, handler?: object): Origin {
    const previous = parent?.link;
    const depth = (previous?.depth ?? 0) + 1;
    const chain = previous?.chain ?? { repeats: 0 };
    return new Origin({ cause, handler, previous, depth, chain });
  }

  /**
   * Puts `metadata` over this origin's and `defaults` under it. It is fixed now, so that a later
   * mutation or a bad value cannot reach a commit.
   */
  with(metadata: Metadata = {}, defaults: Metadata = {}): Origin {
    const entries = [defaults, this.metadata, metadata].flatMap((layer) => Object.entries(layer));
    const given = entries.filter(([, value]) => value !== undefined);
    const origin = new Origin(this.link);
    origin.#json = stringify(Object.fromEntries(given));
    return origin;
  }

  get metadata(): Metadata {
    return decode(this.json) as Metadata;
  }

  get json(): string {
    const cause = this.link?.cause;
    return (this.#json ??= cause
      ? stringify({
          correlationId: (decode(cause.metadata) as Metadata).correlationId ?? cause.id,
          causationId: cause.id,
        })
      : `{"correlationId":"${randomUUID()}"}`);
  }

  /** Called for each new unit. Short of the length limit, only handlers that feed themselves stop. */
  assertFinite(): void {
    const { link } = this;
    if (!link) return;
    if (link.depth > MAX_CHAIN_LENGTH) link.chain.repeats = Infinity;
    else if (!repeatsHandler(link) || ++link.chain.repeats <= MAX_REPEATS) return;
    throw new EndlessChainError(
      `A handler of ${quote(link.cause.type)} is part of a chain of events that keep causing each ` +
        `other (over ${MAX_CHAIN_LENGTH} in a row, or ${MAX_REPEATS} in all), so it was stopped. ` +
        'Give the chain an end.',
    );
  }
}

function repeatsHandler({ handler, previous }: Link): boolean {
  for (let link = previous; link; link = link.previous) if (link.handler === handler) return true;
  return false;
}

function stringify(metadata: Metadata): string {
  return encode(metadata, () => ({ subject: "The unit's metadata", root: 'metadata' }));
}
