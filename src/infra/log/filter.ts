import type { EventRow, Where } from '../stores/records.js';
import { fingerprint } from '../support/fingerprint.js';

/** How far back a changed filter can count on finding the events that were passed over. */
export const LOOK_BACK_MS = 7 * 24 * 60 * 60 * 1000;

/** The stored event types that a process takes for a subscription. */
export class Filter {
  readonly id: string;
  /** Sorted; nothing for all. */
  readonly types: readonly string[] | undefined;

  constructor(types: readonly string[] | null | undefined) {
    this.types = types ? [...new Set(types)].sort() : undefined;
    this.id = fingerprint(this.types ?? null);
  }

  static union(filters: readonly Filter[]): Filter {
    const all = filters.some(({ types }) => !types);
    return new Filter(all ? undefined : filters.flatMap(({ types }) => types ?? []));
  }

  get where(): Where<EventRow> {
    return this.types ? { type: { in: this.types } } : {};
  }

  /** @param type Nothing stands for a type that no list names. */
  takes(type: string | undefined): boolean {
    return !this.types || (type !== undefined && this.types.includes(type));
  }

  covers(other: Filter): boolean {
    return !this.types || (other.types?.every((type) => this.takes(type)) ?? false);
  }
}
