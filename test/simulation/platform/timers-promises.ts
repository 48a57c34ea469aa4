import timers from './timers.js';

export function setTimeout(delay?: number): Promise<unknown> {
  return new Promise((resolve) => timers.setTimeout(resolve, delay));
}

export function setImmediate(): Promise<unknown> {
  return new Promise((resolve) => timers.setImmediate(resolve));
}
