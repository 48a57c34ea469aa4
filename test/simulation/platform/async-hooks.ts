import { AsyncLocalStorage as RealStorage } from 'node:async_hooks';

export { AsyncResource } from 'node:async_hooks';

/** One for all the processes: on Node 20, every promise pays for each real one. */
export const storage = new RealStorage<{ owner: object; store: unknown } | undefined>();

export class AsyncLocalStorage {
  getStore(): unknown {
    const context = storage.getStore();
    return context?.owner === this ? context.store : undefined;
  }

  run<T>(store: unknown, work: (...args: unknown[]) => T, ...args: unknown[]): T {
    return storage.run({ owner: this, store }, work, ...args);
  }

  disable(): void {
    // The real one goes on serving the others.
  }
}
