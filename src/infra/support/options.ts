import { InvalidArgumentError, quote } from '../../domain/errors.js';

/** Node's timers fire at once when given more. */
const MAX_TIMER = 2 ** 31 - 1;

export const DEFAULT_LOCK_TIMEOUT = 10_000;

/** Refuses a misspelt option, which would otherwise silently drop a guarantee. */
export function checkOptionNames(what: string, options: unknown, known: readonly string[]): void {
  if (options === undefined) return;
  if (typeof options !== 'object' || options === null) {
    throw new InvalidArgumentError(`The options of ${what} must be an object.`);
  }
  for (const name in options) {
    if (known.includes(name)) continue;
    throw new InvalidArgumentError(
      `${what} has no option ${quote(name)}. It takes: ${known.join(', ')}.`,
    );
  }
}

export function checkOneOf(name: string, value: unknown, allowed: readonly string[]): void {
  if (value === undefined || allowed.includes(value as string)) return;
  throw new InvalidArgumentError(
    `\`${name}\` must be one of ${allowed.map(quote).join(', ')}, but is ${show(value)}.`,
  );
}

export function checkInteger(name: string, value: unknown, min: number): void {
  if (value === undefined || (Number.isSafeInteger(value) && (value as number) >= min)) return;
  throw new InvalidArgumentError(
    `\`${name}\` must be a whole number, ${min} or more, but is ${show(value)}.`,
  );
}

export function checkDuration(name: string, value: unknown, min = 0, max = MAX_TIMER): void {
  if (value === undefined || (typeof value === 'number' && value >= min && value <= max)) return;
  throw new InvalidArgumentError(
    `\`${name}\` must be ${min} to ${max} milliseconds, but is ${show(value)}.`,
  );
}

export function checkOrder(value: unknown): void {
  if (value === undefined || (typeof value === 'number' && !Number.isNaN(value))) return;
  throw new InvalidArgumentError(`\`order\` must be a number, but is ${show(value)}.`);
}

export function checkFunction(what: string, value: unknown): void {
  if (typeof value === 'function') return;
  throw new InvalidArgumentError(`${what} must be a function, but is ${show(value)}.`);
}

function show(value: unknown): string {
  if (typeof value === 'string') return quote(value);
  return typeof value === 'number' || value === null ? String(value) : typeof value;
}
