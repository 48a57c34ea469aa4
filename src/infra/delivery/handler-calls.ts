// Chained by hand: this runs for each event of a backlog, and a synchronous handler costs no promise.
import { setMaxListeners } from 'node:events';
import { whenAborted } from '../support/abort.js';
import { type Awaitable, isPromise } from '../support/async.js';
import type { TransactionManager } from '../transaction/current/manager.js';
import type { Task } from '../transaction/state/task.js';
import { withOrigin } from '../transaction/current/context.js';
import type { Origin } from '../transaction/origin.js';
import { Watch } from '../transaction/state/watch.js';
import { DeliveryTimeoutError } from './errors.js';
import type { Policy } from './policy.js';

/** A call that has not returned. */
export interface RunningCall<Subject> {
  subject: Subject;
  /** Milliseconds, less those in which the process stood still. */
  age: number;
}

/** @param moveOn For a call that takes several subjects in turn: each has its own time. */
type Handle<Subject> = (signal: AbortSignal, moveOn: (subject: Subject) => void) => unknown;

export interface Caller<Subject> {
  /** Its name, if it is a projection. */
  readonly projection?: string | undefined;
  /** Such as `The handler of "mail" for event …`. */
  describe(subject: Subject): string;
  /** Gets what is wrong with a call, but is no failure of it. */
  report(subject: Subject, error: Error): void;
}

/** Calls a handler as a task of its own, and gives up on it, or tells of it, if it does not return. */
export class HandlerCalls<Subject> {
  /** Those that have run for so long that they were reported. */
  readonly stuck = new Set<RunningCall<Subject>>();
  readonly #running = new Set<RunningCall<Subject>>();
  /** Asks the calls that are running to finish. */
  #asking = sharedController();

  constructor(
    private readonly manager: TransactionManager,
    private readonly policy: Policy,
    private readonly stopping: AbortSignal,
    private readonly caller: Caller<Subject>,
  ) {
    // Each piece of work that waits out an outage listens to it.
    setMaxListeners(0, stopping);
    whenAborted(stopping, (reason) => this.#asking.abort(reason));
  }

  /** Whether the running code was called from here, and is still waited for. */
  get isInside(): boolean {
    const task = this.manager.peek()?.task;
    return task?.running === true && task.subscriber === this;
  }

  call(subject: Subject, origin: Origin, handle: Handle<Subject>): Awaitable<unknown> {
    const { manager, policy } = this;
    if (policy.timeout !== undefined)
      return this.#callWithin(policy.timeout, subject, origin, handle);
    const task = { running: true, subscriber: this, projection: this.caller.projection };
    const call = { subject, age: 0 };
    const moveOn = (next: Subject): void => {
      call.subject = next;
      call.age = 0;
      if (this.stuck.delete(call)) this.#running.add(call);
    };
    const watch = new Watch();
    const context = withOrigin(manager.detached(task, origin), origin, watch);
    let result: Awaitable<unknown>;
    try {
      result = manager.enter(context, () => handle(this.#asking.signal, moveOn));
    } finally {
      if (!isPromise(result)) this.#end(subject, task, watch);
    }
    if (!isPromise(result)) return result;
    this.#running.add(call);
    return result.finally(() => {
      if (!this.#running.delete(call)) this.stuck.delete(call);
      this.#end(subject, task, watch);
    });
  }

  /** Aborts the signal of the calls that are running, and of no later one. */
  dismiss(reason: Error): void {
    const asking = this.#asking;
    if (!this.stopping.aborted) this.#asking = sharedController();
    asking.abort(reason);
  }

  tick(elapsed: number): void {
    for (const call of this.stuck) call.age += elapsed;
    for (const call of this.#running) {
      if ((call.age += elapsed) < this.policy.stuckAfter) continue;
      this.#running.delete(call);
      this.stuck.add(call);
      const error = new DeliveryTimeoutError(
        `${this.caller.describe(call.subject)} has not returned after ${Math.round(call.age)} ms, ` +
          'and holds up what is behind it. Set `timeout` to have such a call given up and retried.',
      );
      this.caller.report(call.subject, error);
    }
  }

  async #callWithin(
    timeout: number,
    subject: Subject,
    origin: Origin,
    handle: Handle<Subject>,
  ): Promise<unknown> {
    const { manager } = this;
    // Two, because stopping only asks a handler to finish, and must not roll it back.
    const [asked, givenUp] = [sharedController(), new AbortController()];
    const { projection } = this.caller;
    const task = { running: true, subscriber: this, projection, signal: givenUp.signal };
    const watch = new Watch();
    const forget = whenAborted(this.#asking.signal, (reason) => asked.abort(reason));
    let timer: NodeJS.Timeout | undefined;
    const expired = new Promise<never>((_resolve, reject) => {
      timer = setTimeout(() => {
        const error = new DeliveryTimeoutError(
          `${this.caller.describe(subject)} ran past its timeout of ${timeout} ms. What it had ` +
            'not committed is rolled back. Pass its `signal` on, or raise `timeout`.',
        );
        reject(error);
        givenUp.abort(error);
        asked.abort(error);
      }, timeout).unref();
    });
    const moveOn = (next: Subject): void => {
      subject = next;
      timer?.refresh();
    };
    try {
      const context = withOrigin(manager.detached(task, origin), origin, watch);
      const handling = manager.enter(context, () => handle(asked.signal, moveOn));
      return await Promise.race([expired, handling]);
    } finally {
      clearTimeout(timer);
      forget?.();
      this.#end(subject, task, watch);
    }
  }

  #end(subject: Subject, task: Task, watch: Watch): void {
    task.running = false;
    watch.end((error) => this.caller.report(subject, error));
  }
}

/** Each running handler may listen to it, and Node warns of a leak at the eleventh. */
function sharedController(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return controller;
}
