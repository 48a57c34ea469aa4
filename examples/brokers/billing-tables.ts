import { sql } from 'drizzle-orm';
import { blob, integer, sqliteTable, text } from 'drizzle-orm/sqlite-core';

export const invoices = sqliteTable('invoices', {
  orderId: text('order_id').primaryKey(),
  customer: text().notNull(),
});

export const lines = sqliteTable('lines', {
  id: integer().primaryKey(),
  orderId: text('order_id')
    .notNull()
    .references(() => invoices.orderId),
  item: text().notNull(),
  cents: integer().notNull(),
});

/** Messages that can never be applied, as they came, for a person to look at. */
export const rejected = sqliteTable('rejected', {
  body: blob({ mode: 'buffer' }).primaryKey(),
  reason: text().notNull(),
});

/** An application would have drizzle-kit write these. */
export const CREATE_TABLES = [
  sql`create table if not exists invoices (order_id text primary key, customer text not null)`,
  sql`create table if not exists lines (id integer primary key,
    order_id text not null references invoices, item text not null, cents integer not null)`,
  sql`create table if not exists rejected (body blob primary key, reason text not null)`,
];
