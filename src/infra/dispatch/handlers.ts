import mitt from 'mitt';
import { InvalidArgumentError } from '../../domain/errors.js';
import type { RecordedEvent } from '../../domain/event.js';
import { typeList } from '../events/type-list.js';
import { checkFunction, checkOneOf, checkOptionNames, checkOrder } from '../support/options.js';
import { byOrder, type CompletionStatus } from '../transaction/callbacks/synchronization.js';

export type Phase = 'beforeCommit' | 'afterCommit' | 'afterRollback' | 'afterCompletion';

export interface HandlerOptions {
  /** Default `afterCommit`. Only `beforeCommit` runs inside the transaction, and can fail it. */
  readonly phase?: Phase;
  /** Lower runs first; none runs last; ties run in the order registered. */
  readonly order?: number;
  /** `run` does not wait for it; `uow.idle()` does. */
  readonly background?: boolean;
}

/** `status` is the transaction's outcome, and `undefined` before there is one. */
export type Handler<E = RecordedEvent> = (
  event: E,
  status: CompletionStatus | undefined,
) => unknown;

/** A function, because that is what mitt holds. */
export type Registration = ((event: RecordedEvent, status?: CompletionStatus) => unknown) & {
  readonly phase: Phase;
  readonly order: number | undefined;
  readonly background: boolean;
  readonly serial: number;
  active: boolean;
};

const PHASES: readonly Phase[] = [
  'beforeCommit',
  'afterCommit',
  'afterRollback',
  'afterCompletion',
];
const ALL = Symbol('all types');
const MAX_CACHED_TYPES = 1000;

/** The in-process handlers of one unit of work. */
export class Handlers {
  readonly #bus = mitt<Record<string | symbol, RecordedEvent>>();
  readonly #counts: Record<Phase, number> = {
    beforeCommit: 0,
    afterCommit: 0,
    afterRollback: 0,
    afterCompletion: 0,
  };
  readonly #sorted = new Map<string, readonly Registration[]>();
  #serial = 0;

  add(
    types: string | readonly string[],
    handler: Handler,
    options: HandlerOptions = {},
  ): () => void {
    checkFunction('A handler', handler);
    checkOptionNames('on()', options, ['phase', 'order', 'background']);
    checkOneOf('phase', options.phase, PHASES);
    checkOrder(options.order);
    const { phase = 'afterCommit', order, background = false } = options;
    if (background && phase === 'beforeCommit') {
      throw new InvalidArgumentError(
        'A beforeCommit handler runs inside the transaction, so not in the background.',
      );
    }
    const keys = typeList(types) ?? [ALL];
    const call = (event: RecordedEvent, status?: CompletionStatus): unknown =>
      handler(event, status);
    const registration: Registration = Object.assign(call, {
      phase,
      order,
      background,
      serial: this.#serial++,
      active: true,
    });

    for (const key of keys) this.#bus.on(key, registration);
    this.#changed(phase, 1);
    return () => {
      if (!registration.active) return;
      registration.active = false;
      for (const key of keys) {
        this.#bus.off(key, registration);
        if (this.#bus.all.get(key)?.length === 0) this.#bus.all.delete(key);
      }
      this.#changed(phase, -1);
    };
  }

  has(phase: Phase): boolean {
    return this.#counts[phase] > 0;
  }

  /** The handlers of a type, of all phases, in running order. */
  of(type: string): readonly Registration[] {
    let sorted = this.#sorted.get(type);
    if (!sorted) {
      const found = [type, ALL].flatMap((key) => (this.#bus.all.get(key) ?? []) as Registration[]);
      sorted = found.sort((a, b) => byOrder(a, b) || a.serial - b.serial);
      if (this.#sorted.size < MAX_CACHED_TYPES) this.#sorted.set(type, sorted);
    }
    return sorted;
  }

  #changed(phase: Phase, by: number): void {
    this.#counts[phase] += by;
    this.#sorted.clear();
  }
}
