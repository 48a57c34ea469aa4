import { LIMITS, UNSTORABLE_TEXT } from '../domain/limits.js';
import { UUID } from '../infra/inspection/text.js';
import { Refusal } from './refusal.js';

/** A request's parameters, each checked as it is read. An empty one, as forms send, is absent. */
export class Query {
  constructor(private readonly params: URLSearchParams) {}

  text(name: string, maxLength: number = LIMITS.idLength): string | undefined {
    const [value = '', ...more] = this.params.getAll(name);
    if (more.length > 0) throw invalid(name, 'may be given only once');
    if (value.length > maxLength) throw invalid(name, `may have at most ${maxLength} characters`);
    if (UNSTORABLE_TEXT.test(value)) throw invalid(name, 'must not hold a NUL character');
    return value === '' ? undefined : value;
  }

  number(name: string): number | undefined {
    const value = this.text(name);
    return value === undefined ? undefined : wholeNumber(name, value);
  }

  numbers(name: string, most: number): number[] {
    const values = this.text(name, most * 16)?.split('-') ?? [];
    if (values.length > most) throw invalid(name, `may list at most ${most} numbers`);
    return values.map((value) => wholeNumber(name, value));
  }

  id(name: string): string | undefined {
    const value = this.text(name)?.trim().toLowerCase();
    if (value === undefined || UUID.test(value)) return value;
    throw invalid(name, 'must be a whole id, such as 0b9e41d7-5c1a-4f0e-9d3b-7a2c8e6f1b45');
  }

  oneOf<Value extends string>(name: string, allowed: readonly Value[]): Value | undefined {
    const value = this.text(name) as Value | undefined;
    if (value === undefined || allowed.includes(value)) return value;
    throw invalid(name, `must be one of: ${allowed.join(', ')}`);
  }
}

export function missing(name: string): never {
  throw invalid(name, 'is missing');
}

export function invalid(name: string, fault: string): Refusal {
  return new Refusal(400, `The parameter “${name}” ${fault}.`);
}

function wholeNumber(name: string, value: string): number {
  if (/^\d{1,15}$/.test(value)) return Number(value);
  throw invalid(name, 'must be a whole number, 0 or more');
}
