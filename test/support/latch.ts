/** A gate that a test opens by hand, to put a race in order. */
export function latch<T = void>() {
  let resolve!: (value: T) => void;
  const opened = new Promise<T>((given) => (resolve = given));
  const open = (value: T): void => {
    gate.isOpen = true;
    resolve(value);
  };
  const gate = { open, opened, isOpen: false };
  return gate;
}

export const forever = new Promise<never>(() => undefined);

/** For work that is right to wait: gives it the time in which it would have gone ahead. */
export function timeFor(work: Promise<unknown>): Promise<unknown> {
  return Promise.race([work.catch(() => 0), new Promise((resolve) => setTimeout(resolve, 250))]);
}

/** What a promise rejects with. It fails the test if the promise resolves. */
export function rejection(promise: PromiseLike<unknown>): Promise<unknown> {
  return Promise.resolve(promise).then(
    () => Promise.reject(new Error('Expected a rejection')),
    (error: unknown) => error,
  );
}
