import {
  ClosedError,
  ConnectionLostError,
  DeadlockError,
  SerializationError,
} from '../support/errors.js';
import type { Activity } from '../transaction/current/activity.js';

/** Reports the failure of a repeated step once, until it succeeds or fails in another way. */
export class Troubles {
  readonly #last = new Map<string, { text: string; reported: boolean }>();

  constructor(
    private readonly activity: Activity,
    private readonly tell: (error: unknown) => void,
  ) {}

  report(step: string, error: unknown): void {
    // At its deadline, `close` itself cuts the connections.
    const cutOff = error instanceof ConnectionLostError && this.activity.closing;
    if (cutOff || error instanceof ClosedError) return;
    const text = String(error);
    const last = this.#last.get(step);
    if (last?.text === text && last.reported) return;
    // Losing one race to another statement is no news.
    const race = !last && (error instanceof SerializationError || error instanceof DeadlockError);
    this.#last.set(step, { text, reported: !race });
    if (!race) this.tell(error);
  }

  clear(step: string): void {
    if (this.#last.size > 0) this.#last.delete(step);
  }

  /** The part of a loop's work that reports. */
  of(step: string): { failed(error: unknown): void; recovered(): void } {
    return { failed: (error) => this.report(step, error), recovered: () => this.clear(step) };
  }
}
