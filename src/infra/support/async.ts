/**
 * Embedded stores answer synchronously. With AsyncLocalStorage on, every promise costs a hook
 * call, so hot paths pass plain values along and make promises only when they really wait.
 */
export type Awaitable<T> = T | Promise<T>;

export function isPromise<T>(value: T | PromiseLike<T>): value is Promise<T> {
  return typeof (value as PromiseLike<T> | null | undefined)?.then === 'function';
}

export function andThen<T, U>(value: Awaitable<T>, next: (value: T) => Awaitable<U>): Awaitable<U> {
  return isPromise(value) ? value.then(next) : next(value);
}

/** `try`/`catch` for work that may or may not be asynchronous. */
export function orElse<T>(
  work: () => Awaitable<T>,
  recover: (error: unknown) => Awaitable<T>,
): Awaitable<T> {
  try {
    const result = work();
    return isPromise(result) ? result.then(undefined, recover) : result;
  } catch (error) {
    return recover(error);
  }
}

/** `try`/`finally` for work that may or may not be asynchronous. */
export function andFinally<T>(work: () => Awaitable<T>, cleanUp: () => void): Awaitable<T> {
  let result: Awaitable<T> | undefined;
  try {
    result = work();
    return isPromise(result) ? lastly(result, cleanUp) : result;
  } finally {
    if (!isPromise(result)) cleanUp();
  }
}

/** `promise.finally` for a synchronous step, with one promise where that makes four. */
export function lastly<T>(promise: Promise<T>, cleanUp: () => void): Promise<T> {
  return promise.then(
    (value) => {
      cleanUp();
      return value;
    },
    (error: unknown) => {
      cleanUp();
      throw error;
    },
  );
}

/** Visits items one at a time, waiting only for the visits that return a promise. */
export function inTurn<T>(
  items: readonly T[],
  visit: (item: T) => unknown,
  from = 0,
): Awaitable<void> {
  for (let index = from; index < items.length; index++) {
    const result = visit(items[index] as T);
    if (isPromise(result)) return result.then(() => inTurn(items, visit, index + 1));
  }
}

/** How long interrupted work waits for what it cannot take back, such as a COMMIT on its way. */
export const GRACE_MS = 1000;

export function ignore(): void {
  // Marks a result or a failure that has another reader.
}

/** Whether `work` settles, either way, within `ms`. It leaves no timer behind. */
export function settlesWithin(work: Promise<unknown>, ms: number): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, ms, false);
    const settled = (): void => {
      clearTimeout(timer);
      resolve(true);
    };
    work.then(settled, settled);
  });
}

/** Resolves after `ms`, or as soon as `signal` aborts. */
export function pause(ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', done);
      resolve();
    };
    const timer = setTimeout(done, signal?.aborted ? 0 : ms);
    signal?.addEventListener('abort', done);
  });
}

export interface Deferred<T> {
  readonly promise: Promise<T>;
  readonly resolve: (value: T) => void;
  readonly reject: (error: unknown) => void;
}

export function deferred<T = void>(): Deferred<T> {
  let resolve: (value: T) => void = ignore;
  let reject: (error: unknown) => void = ignore;
  const promise = new Promise<T>((onValue, onError) => {
    resolve = onValue;
    reject = onError;
  });
  return { promise, resolve, reject };
}
