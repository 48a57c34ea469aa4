// The simulated application's aggregates. Both record whatever they are told to.
import { AggregateRoot, defineCodec, defineMapping, EventSourcedAggregate } from 'aftercommit';
import { integer, sqliteTable, text } from 'drizzle-orm/sqlite-core';
import type { Mood } from './plan.js';

export class Money {
  constructor(readonly cents: number) {}
}

export interface Payload {
  readonly mood: Mood;
  /** A redaction empties it. */
  readonly secret?: string;
  /** Only a release with the codec can read it. */
  readonly price?: Money;
  /** For a job: the earliest time at which it may run. */
  readonly notBefore?: number;
}

interface Event {
  type: string;
  data: Payload;
}

export class Account extends EventSourcedAggregate<Event, null> {
  static readonly type = 'account';

  protected initialState() {
    return null;
  }

  protected evolve() {
    return null;
  }

  note(event: Event): void {
    this.record(event);
  }
}

const notes = sqliteTable('notes', { id: text().primaryKey(), version: integer() });
const money = defineCodec({
  name: 'Money',
  class: Money,
  encode: ({ cents }) => cents,
  decode: (cents) => new Money(cents),
});

/** A mapped aggregate, whose events can be pruned. */
function defineNote(hasCodec: boolean) {
  class Note extends AggregateRoot<Event> {
    static readonly type = 'note';
    static readonly codecs = hasCodec ? [money] : [];

    note(event: Event): void {
      this.record(event);
    }
  }
  const mapping = defineMapping({
    table: notes,
    id: 'id',
    version: 'version',
    toRows: (_note: Note) => ({ root: {} }),
    fromRows: ({ root }) => new Note(root.id),
  });
  return { Note, mapping };
}

export const WITH_CODEC = defineNote(true);
export const WITHOUT_CODEC = defineNote(false);
