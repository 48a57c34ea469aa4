// Stands in for node:crypto, node:os and node:perf_hooks.
import { world } from '../scheduler.js';

export { createHash } from 'node:crypto';

export function randomUUID(): string {
  return world.random.hex(30).replace(/(.{8})(.{4})(.{3})(.{3})/, '$1-$2-4$3-8$4-');
}

export function randomBytes(length: number): Buffer {
  return Buffer.from(world.random.hex(length * 2), 'hex');
}

export function randomInt(low: number, high?: number): number {
  return high === undefined
    ? world.random.integer(0, low - 1)
    : world.random.integer(low, high - 1);
}

/** So that a worker's id names its process. */
export function hostname(): string {
  return world.process?.name ?? '';
}

export const performance = {
  now: () => world.now,
  nodeTiming: {
    /** Code takes no virtual time. */
    get idleTime() {
      return world.now;
    },
  },
};
