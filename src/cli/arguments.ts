import { Argument, InvalidArgumentError, Option } from 'commander';

const UNITS: Readonly<Record<string, number>> = { ms: 1, s: 1e3, m: 6e4, h: 36e5, d: 864e5 };

export interface JsonOption {
  readonly json?: boolean;
}

/** DATABASE_URL is not given to commander as a default, because its help would show it. */
export function databaseArgument(): Argument {
  return new Argument('[database]', 'a SQLite path or a database URL (default: DATABASE_URL)');
}

export function jsonOption(): Option {
  return new Option('--json', 'print JSON, one value a line');
}

export function wholeNumber(text: string): number {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('It must be a whole number, 0 or more.');
}

export function milliseconds(text: string): number {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?)(ms|s|m|h|d)$/.exec(text) ?? [];
  const factor = UNITS[unit];
  if (factor) return Number(amount) * factor;
  throw new InvalidArgumentError('It must be a time with its unit, such as 30s, 5m, 2h or 1d.');
}

/** Catches a database in the place of another argument, before any message can quote part of it. */
export function notAnAddress(text: string): string {
  if (!/^(postgres|postgresql|mysql|mariadb):/i.test(text)) return text;
  throw new InvalidArgumentError('The database goes last.');
}

export function repeatable(text: string, earlier: readonly string[] = []): string[] {
  return [...earlier, text];
}
