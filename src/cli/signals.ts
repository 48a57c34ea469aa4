import { EXIT } from './errors.js';

let onFirst: (() => void) | undefined;

export function exitOnSignals(): void {
  const end = (code: number) => (): void => {
    process.exitCode = code;
    if (!onFirst) process.exit();
    onFirst();
    onFirst = undefined;
  };
  process.on('SIGINT', end(EXIT.interrupted));
  process.on('SIGTERM', end(EXIT.terminated));
}

/** Leaves the next signal to the caller, which is to wind up. One more ends the process at once. */
export function nextSignal(): Promise<void> {
  return new Promise((resolve) => (onFirst = resolve));
}
