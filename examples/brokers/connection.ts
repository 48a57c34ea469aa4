import type { CloudEvent } from './cloud-event.js';

/** Resolves when the message may be acknowledged. If it rejects, the message comes again. */
export type Receive = (body: Uint8Array) => Promise<void>;

/** One connection to a broker. It does not reconnect: `broker.ts` opens another. */
export interface Connection {
  /** Resolves when it has ended, for whatever reason. */
  readonly closed: Promise<unknown>;
  /** Resolves only once the broker has stored the message. */
  publish(event: CloudEvent): Promise<void>;
  /**
   * Declares the consumer's queue, and takes its messages one at a time. Once `signal` aborts, it
   * finishes the one in hand and resolves. It also ends at the first failure.
   */
  consume(consumer: string, receive: Receive, signal: AbortSignal): Promise<void>;
  /** Deletes all that was declared, with its messages. For the demo and the tests. */
  remove(consumer: string): Promise<void>;
  close(): Promise<void>;
}
