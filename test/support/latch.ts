/** A gate that a test opens by hand, to put a race in order. */
export function latch<T = void>() {
  let open!: (value: T) => void;
  const opened = new Promise<T>((resolve) => (open = resolve));
  return { open, opened };
}

export const forever = new Promise<never>(() => undefined);

/** What a promise rejects with. It fails the test if the promise resolves. */
export function rejection(promise: PromiseLike<unknown>): Promise<unknown> {
  return Promise.resolve(promise).then(
    () => Promise.reject(new Error('Expected a rejection')),
    (error: unknown) => error,
  );
}
