/** The label of a row that is no process, but keeps processes of release 1 from working. */
export const BAR = 'bar';

/** What a process says about itself at the end of its worker id. */
export interface Label {
  /** The id of its filter. */
  readonly filter: string;
  /** A fingerprint of how it reads events. */
  readonly code: string;
}

export function writeLabel({ filter, code }: Label): string {
  return `${filter}.${code}`;
}

/** Release 1 says nothing. */
export function labelOf(workerId: string): Label | undefined {
  const [, filter, code] = /:[\da-f]{12}-(\w+)\.(\w+)$/.exec(workerId) ?? [];
  return filter && code ? { filter, code } : undefined;
}

export function isBar(workerId: string): boolean {
  return workerId.endsWith(`-${BAR}`);
}
