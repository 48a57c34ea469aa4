/** The label of a row that is no process, but keeps processes of release 1 from working. */
export const BAR = 'bar';

/** What a process says about itself at the end of its worker id. */
export interface Label {
  /** The id of its filter. */
  readonly filter: string;
  /** A fingerprint of how it reads events. */
  readonly code: string;
  /** Whether it runs a projection in the order of the log, and so cannot share the work. */
  readonly inLogOrder?: boolean;
}

export function writeLabel({ filter, code, inLogOrder }: Label): string {
  return `${filter}.${code}${inLogOrder ? '.log' : ''}`;
}

/** Release 1 says nothing. */
export function labelOf(workerId: string): Label | undefined {
  const [, filter, code, log] = /:[\da-f]{12}-(\w+)\.(\w+)(\.log)?$/.exec(workerId) ?? [];
  return filter && code ? { filter, code, inLogOrder: log !== undefined } : undefined;
}

export function isBar(workerId: string): boolean {
  return workerId.endsWith(`-${BAR}`);
}

export function isReleaseOne(workerId: string): boolean {
  return !labelOf(workerId) && !isBar(workerId);
}
