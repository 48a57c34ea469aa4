import { defineMapping } from 'aftercommit';
import { integer, sqliteTable, text } from 'drizzle-orm/sqlite-core';
import { Order } from './order.js';

export const orders = sqliteTable('orders', {
  id: text().primaryKey(),
  version: integer().notNull(),
  customer: text().notNull(),
  invoiceNumber: integer('invoice_number'),
});

export const orderLines = sqliteTable('order_lines', {
  orderId: text('order_id').notNull(),
  sku: text().notNull(),
  quantity: integer().notNull(),
  unitCents: integer('unit_cents').notNull(),
});

export const counters = sqliteTable('counters', {
  name: text().primaryKey(),
  last: integer().notNull(),
});

/** Stands in for the application's drizzle-kit migrations. */
export const CREATE_TABLES = [
  `create table if not exists orders (
     id text primary key, version integer not null, customer text not null,
     invoice_number integer unique)`,
  `create table if not exists order_lines (
     order_id text not null references orders (id), sku text not null, quantity integer not null,
     unit_cents integer not null, primary key (order_id, sku))`,
  'create table if not exists counters (name text primary key, last integer not null)',
];

export const orderMapping = defineMapping({
  table: orders,
  id: 'id',
  version: 'version',
  children: { lines: { table: orderLines, parentId: 'orderId', key: ['sku'] } },
  toRows: ({ customer, invoiceNumber, lines }: Order) => ({
    root: { customer, invoiceNumber },
    lines,
  }),
  fromRows: ({ root, lines }) => new Order(root.id, root.customer, lines, root.invoiceNumber),
});
