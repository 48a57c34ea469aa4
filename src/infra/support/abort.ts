type Listener = (reason: unknown) => void;

const watches = new WeakMap<AbortSignal, { listeners: Set<Listener>; notify: () => void }>();

/**
 * Calls `listener` when `signal` aborts, or now if it has. Returns the function that stops it.
 * All share one event listener: Node warns of a leak when a signal has more than ten.
 */
export function whenAborted(signal: AbortSignal, listener: Listener): (() => void) | undefined {
  if (signal.aborted) {
    listener(signal.reason);
    return undefined;
  }
  let watch = watches.get(signal);
  if (!watch) {
    const listeners = new Set<Listener>();
    const notify = (): void => {
      for (const each of listeners) each(signal.reason);
    };
    watches.set(signal, (watch = { listeners, notify }));
    signal.addEventListener('abort', notify);
  }
  const { listeners, notify } = watch;
  listeners.add(listener);
  return () => {
    if (!listeners.delete(listener) || listeners.size > 0) return;
    watches.delete(signal);
    signal.removeEventListener('abort', notify);
  };
}
