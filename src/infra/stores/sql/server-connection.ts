/** How another connection can find this one on its server. */
export interface Identity {
  readonly server: string;
  /** Whether that server was the only one that takes writes, so that another means a failover. */
  readonly soleWriter: boolean;
  readonly id: number;
  /** Tells it from a later connection that was given the same id. */
  readonly mark: string;
}

/** The counters of a `net.Socket`. */
export interface Traffic {
  readonly bytesRead: number;
  readonly bytesWritten: number;
}

let seen = 0;

/** The number of the latest connection. */
export function lastSerial(): number {
  return seen;
}

/** A driver's connection to a server, with what is known of its fitness. */
export abstract class ServerConnection {
  /** Its place in the order in which the library first saw connections, and when that was. */
  readonly serial = ++seen;
  readonly since = performance.now();
  /** A `retired` one finishes what it is lent for, and is not lent again. */
  state: 'sound' | 'retired' | 'broken' = 'sound';
  /** Why it is no longer sound, if that is known. */
  reason: unknown;
  /** Absent behind a pooler, whose own connections to the server keep changing. */
  identity: Identity | undefined;
  /** Set once it is dropped: see `AbandonedSessions.end`. */
  sessionEnded: Promise<boolean> | undefined;
  /** Whether it came up read-only, or its server has said so since. */
  wasReadOnly = false;
  /** Whether it is lent for housekeeping, whose statements have a deadline. */
  housekeeping = false;

  /** Nothing if the driver hides it. */
  abstract get socket(): Traffic | undefined;

  /** Whether the server owes an answer. */
  abstract get waiting(): boolean;

  /** What the server last said; nothing if the driver does not tell. */
  abstract readonly inTransaction: boolean | undefined;

  get broken(): boolean {
    return this.state === 'broken';
  }

  retire(reason?: unknown): void {
    if (this.state !== 'sound') return;
    this.state = 'retired';
    this.reason = reason;
  }

  markBroken(reason?: unknown): void {
    if (this.broken) return;
    this.state = 'broken';
    this.reason = reason;
  }

  /** Closes the socket, so that the statement that is waiting on it fails with `reason`. */
  abstract drop(reason: Error): void;
}
