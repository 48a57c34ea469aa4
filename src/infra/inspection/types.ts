export interface ParkedEvent {
  readonly eventId: string;
  readonly type: string;
  readonly aggregateType: string;
  readonly aggregateId: string;
  readonly version: number;
  readonly attempts: number;
  /** The last error, with its stack. */
  readonly error: string;
}

/** An event whose handler has no `timeout`, and has been running for three leases or more. */
export interface StuckEvent {
  readonly eventId: string;
  readonly type: string;
  readonly aggregateType: string;
  readonly aggregateId: string;
  readonly version: number;
  /** For how many milliseconds. */
  readonly duration: number;
  /** The id of the process, as in `owners`. */
  readonly owner: string;
}

/** Positions in the log: it has come to `done`, on its way to `total`. */
export interface Progress {
  readonly done: number;
  readonly total: number;
}

export interface SubscriptionStatus {
  readonly name: string;
  /** Only a projection has it. */
  readonly projection?: {
    /** That which built its tables. Processes with a lower one stand by. */
    readonly version: number;
    /** Null once it has reached where the log ended when it last started from the beginning. */
    readonly rebuild: Progress | null;
  };
  /** Committed events that are not handled yet, parked ones and those behind them included. */
  readonly backlog: number;
  /** The age in milliseconds of the oldest of them; null if there is none. */
  readonly oldestAge: number | null;
  readonly parked: readonly ParkedEvent[];
  /** Always there. It is optional so that a status that an application writes itself needs none. */
  readonly stuck?: readonly StuckEvent[];
  /** The live processes, each with its number of partitions. None means that it is not running. */
  readonly owners: readonly { readonly id: string; readonly partitions: number }[];
}
