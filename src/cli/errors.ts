/** A failure in the command's own words, which hold nothing that a driver said. */
export class CommandError extends Error {}

export const EXIT = { unhealthy: 1, error: 2, interrupted: 130, terminated: 143 } as const;
