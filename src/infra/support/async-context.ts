import { AsyncResource } from 'node:async_hooks';

/** Runs `work` with what every AsyncLocalStorage, the application's included, held at some earlier moment. */
export type InContext = <T>(work: () => T) => T;

/** As `AsyncLocalStorage.snapshot()`, which takes many times as long on Node 20. */
export function captureContext(): InContext {
  const resource = new AsyncResource('aftercommit', { requireManualDestroy: true });
  return (work) => resource.runInAsyncScope(work);
}

/** For work that several units share, which must not pass for the work of whichever came first. */
export const inNoContext: InContext = captureContext();
