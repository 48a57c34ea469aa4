import { defineMapping } from 'aftercommit';
import { integer, sqliteTable, text } from 'drizzle-orm/sqlite-core';
import { Buyer } from './buyer.js';
import { Order } from './order.js';

export const buyers = sqliteTable('buyers', {
  id: integer().primaryKey({ autoIncrement: true }),
  version: integer().notNull(),
  email: text().notNull().unique(),
});

export const orders = sqliteTable('orders', {
  id: integer().primaryKey({ autoIncrement: true }),
  version: integer().notNull(),
  // Nullable, because the search for the buyer writes the new order first.
  buyerId: integer('buyer_id'),
  status: text({ enum: ['open', 'shipped'] }).notNull(),
});

export const orderLines = sqliteTable('order_lines', {
  id: integer().primaryKey(),
  orderId: integer('order_id').notNull(),
  sku: text().notNull(),
  quantity: integer().notNull(),
});

export const allocations = sqliteTable('allocations', {
  id: integer().primaryKey(),
  lineId: integer('line_id').notNull(),
  warehouse: text().notNull(),
  quantity: integer().notNull(),
});

/** Stands in for the application's migrations. `nextId` needs the roots' AUTOINCREMENT. */
export const CREATE_TABLES = [
  `create table buyers (
     id integer primary key autoincrement, version integer not null, email text not null unique)`,
  `create table orders (
     id integer primary key autoincrement, version integer not null,
     buyer_id integer references buyers (id), status text not null)`,
  `create table order_lines (
     id integer primary key, order_id integer not null references orders (id), sku text not null,
     quantity integer not null, unique (order_id, sku))`,
  `create table allocations (
     id integer primary key, line_id integer not null references order_lines (id),
     warehouse text not null, quantity integer not null)`,
  'create index allocations_line on allocations (line_id)',
];

export const buyerMapping = defineMapping({
  table: buyers,
  id: 'id',
  version: 'version',
  toRows: ({ email }: Buyer) => ({ root: { email } }),
  fromRows: ({ root }) => new Buyer(String(root.id), root.email),
});

/** The domain never sees the keys of lines and allocations: the database makes them. */
export const orderMapping = defineMapping({
  table: orders,
  id: 'id',
  version: 'version',
  children: {
    lines: {
      table: orderLines,
      parentId: 'orderId',
      key: ['sku'],
      orderBy: ['id'],
      children: { allocations: { table: allocations, parentId: 'lineId' } },
    },
  },
  toRows: ({ state: { buyerId, status, lines } }: Order) => ({
    root: { buyerId: buyerId === null ? null : Number(buyerId), status },
    lines,
  }),
  fromRows: ({ root, lines }) =>
    new Order(String(root.id), {
      buyerId: root.buyerId === null ? null : String(root.buyerId),
      status: root.status,
      lines: lines.map((line) => ({
        sku: line.sku,
        quantity: line.quantity,
        allocations: line.allocations.map(({ warehouse, quantity }) => ({ warehouse, quantity })),
      })),
    }),
});
