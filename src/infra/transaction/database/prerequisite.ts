import type { Session } from '../../stores/port.js';

/** A step that must succeed once. Callers share a try, and the next caller repeats a failed one. */
export class Prerequisite {
  done = false;
  #attempt: Promise<void> | undefined;

  constructor(private readonly step: () => Promise<void>) {}

  /** @param _session The transaction that is about to commit, for a step that can write in it. */
  meet(_session?: Session): Promise<void> | undefined {
    if (this.done) return undefined;
    return (this.#attempt ??= this.step().then(
      () => void (this.done = true),
      (error: unknown) => {
        this.#attempt = undefined;
        throw error;
      },
    ));
  }
}

export function meetAll(steps: Set<Prerequisite>, session?: Session): Promise<unknown> | undefined {
  for (const step of steps) if (step.done) steps.delete(step);
  if (steps.size === 0) return undefined;
  return Promise.all([...steps].map(async (step) => step.meet(session)));
}
