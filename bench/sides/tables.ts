import { integer, sqliteTable, text } from 'drizzle-orm/sqlite-core';

export const CREATE_NOTES = 'create table notes (id integer primary key, body text not null)';
export const notes = sqliteTable('notes', { id: integer().primaryKey(), body: text().notNull() });

/** What one would write by hand: no event id, metadata or schema version, so less to store. */
export function createEvents(position: string): string {
  return `create table events (position ${position} primary key, stream varchar(64) not null,
    version integer not null, type varchar(64) not null, data text not null, at bigint not null,
    unique (stream, version))`;
}

export const events = sqliteTable('events', {
  position: integer().primaryKey(),
  stream: text().notNull(),
  version: integer().notNull(),
  type: text().notNull(),
  data: text().notNull(),
  at: integer().notNull(),
});
