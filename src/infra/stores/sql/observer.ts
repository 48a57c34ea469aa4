import type { Identity } from './server-connection.js';

/** How long an observer may take, before it counts as silent itself. */
export const OBSERVER_LIMIT_MS = 4000;

/** What a server says of one of its connections. `idle` includes waiting for its client. */
export interface Activity {
  readonly mark: string;
  readonly state: 'running' | 'waitsForTable' | 'idle';
}

export interface Sighting {
  /** Which server answered. */
  readonly server: string;
  readonly soleWriter: boolean;
  /** By id. One that the server no longer has is left out. */
  readonly connections: ReadonlyMap<number, Activity>;
}

/**
 * A connection that asks the server about the others. It is in no pool, since whatever has
 * silenced them may have silenced every connection that was open at the time.
 */
export interface Observer {
  look(ids: readonly number[]): Promise<Sighting>;
  /** Stops a connection's statement. */
  cancel(id: number): Promise<unknown>;
  /** Ends a connection, and with it its transaction and its locks. */
  terminate(id: number): Promise<unknown>;
  close(): void;
}

/** What the connection is doing; nothing if the server that answered does not have it. */
export function activityOf(identity: Identity, sighting: Sighting): Activity | undefined {
  const found = sighting.connections.get(identity.id);
  return identity.server === sighting.server && found?.mark === identity.mark ? found : undefined;
}
