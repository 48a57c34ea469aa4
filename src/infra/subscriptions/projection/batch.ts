import type { RecordedEvent } from '../../../domain/event.js';
import type { Failure } from '../../delivery/attempts.js';
import { inUnit } from '../../delivery/in-unit.js';
import type { Session } from '../../stores/port.js';
import type { EventRow } from '../../stores/records.js';
import { ignore, isPromise } from '../../support/async.js';
import { Origin } from '../../transaction/origin.js';
import { eventOf } from '../invoke.js';
import type { EventItem } from '../partition.js';
import type { Runtime } from '../runtime.js';

/** One transaction, in which a projection's handler gets some events for the first time. */
export class Batch {
  /** How many of the events it has started on. */
  taken = 0;
  /** What a failure would cost the last of them. Nothing while none of them is being handled. */
  #atStake: Failure['costs'] | undefined;

  /**
   * @param items In the order of the log, with no event of their partitions left out between them.
   * @param time Milliseconds after which it starts on no more of them.
   */
  constructor(
    private readonly runtime: Runtime,
    private readonly items: readonly EventItem[],
    private readonly time: number,
  ) {}

  /** Whether it is known that a failure was the last event's own. */
  get hasCulprit(): boolean {
    return this.#atStake !== undefined || this.taken <= 1;
  }

  /** Gives nothing if the events that it took are committed. Never throws. */
  async run(): Promise<Failure | undefined> {
    const { runtime } = this;
    const { row } = this.items[0] as EventItem;
    try {
      await runtime.calls.call(row, Origin.following(row), (signal, moveOn) =>
        inUnit(
          runtime.unitHost,
          () => this.#handleAll(signal, moveOn),
          (session) => this.#acknowledge(session),
        ),
      );
    } catch (error) {
      return { error, costs: this.#atStake ?? 'attempt' };
    }
    const end = this.#end;
    for (const { partition, row } of this.items.slice(0, this.taken)) {
      if (!partition.leaveToHold(row)) partition.finish(row);
      runtime.progress.passed(partition, end);
    }
    return undefined;
  }

  get #end(): number {
    return (this.items[this.taken - 1] as EventItem).row.position as number;
  }

  async #handleAll(signal: AbortSignal, moveOn: (row: EventRow) => void): Promise<void> {
    const { runtime } = this;
    const { scope } = runtime.manager.inTransaction('A handler');
    let deadline: number | undefined;
    for (const { partition, row, reading } of this.items) {
      const checking = runtime.redactions.check(row, reading);
      if (checking) await checking;
      if (this.taken > 0) {
        const now = performance.now();
        // Counted from the second event, because the first has waited for the connection.
        deadline ??= now + this.time;
        if (now > deadline || partition.state !== 'working' || !runtime.lease.isValid(now)) return;
        // A changed aggregate is not written until the commit, so the next event's SQL would miss it.
        if (scope.tx.tracker?.hasChangedRows()) return;
        moveOn(row);
      }
      this.taken++;
      this.#atStake = 'all';
      const event = partition.holdOwing(row) ? undefined : eventOf(runtime, row);
      this.#atStake = 'attempt';
      const handled = event && this.#handle(event, signal);
      if (isPromise(handled)) await handled;
      // A statement that it did not await must not fail in the next event's time.
      const quiet = scope.inTurn(ignore);
      if (isPromise(quiet)) await quiet;
      if (!scope.canCommit) return;
      // One that returns just as it times out must not pass the blame on.
      if (!runtime.stopped) signal.throwIfAborted();
      this.#atStake = undefined;
    }
  }

  #handle(event: RecordedEvent, signal: AbortSignal): unknown {
    const { instruments } = this.runtime.shared;
    const { name, handler } = this.runtime.settings;
    const call = (): unknown => handler(event, { attempt: 1, signal });
    return instruments
      ? instruments.handler({ event, subscription: name, attempt: 1 }, call)
      : call();
  }

  #acknowledge(session: Session): Promise<void> {
    return this.runtime.progress.pass(session, this.items.slice(0, this.taken));
  }
}
