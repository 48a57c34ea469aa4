import type { Fact } from '../stores/records.js';

/** An event by its place. While the log has it there, all before it are as they were too. */
export interface Landmark {
  readonly position: number | null;
  readonly id: string;
}

/**
 * One history of the log. A failover or a restore can take the last events away, and their positions
 * are then given to others. All that a process knows by position holds only within one timeline.
 */
export class Timeline {
  /** The last event, as last seen. Nothing while the log is empty. */
  end: Landmark | undefined;
}

export function stillInLog({ position, id }: Landmark): Fact {
  return { kind: 'events', where: { position, id }, exists: true };
}
