import * as my from 'drizzle-orm/mysql-core';
import * as pg from 'drizzle-orm/pg-core';
import * as lite from 'drizzle-orm/sqlite-core';
import type { SqlKind } from './databases.js';

const sqlite = {
  notes: lite.sqliteTable('notes', { id: lite.integer().primaryKey(), body: lite.text() }),
  carts: lite.sqliteTable('carts', {
    id: lite.integer().primaryKey(),
    version: lite.integer(),
    owner: lite.text().notNull(),
  }),
  cartLines: lite.sqliteTable('cart_lines', {
    remark: lite.text(),
    cartId: lite.integer('cart_id').notNull(),
    sku: lite.text().notNull(),
    quantity: lite.integer().notNull(),
  }),
  cartTags: lite.sqliteTable('cart_tags', {
    id: lite.integer().primaryKey(),
    cartId: lite.integer('cart_id').notNull(),
    tag: lite.text().notNull(),
  }),
};

const postgres = {
  notes: pg.pgTable('notes', { id: pg.integer().primaryKey(), body: pg.text() }),
  carts: pg.pgTable('carts', {
    id: pg.integer().primaryKey(),
    version: pg.integer(),
    owner: pg.text().notNull(),
  }),
  cartLines: pg.pgTable('cart_lines', {
    remark: pg.text(),
    cartId: pg.integer('cart_id').notNull(),
    sku: pg.text().notNull(),
    quantity: pg.integer().notNull(),
  }),
  cartTags: pg.pgTable('cart_tags', {
    id: pg.serial().primaryKey(),
    cartId: pg.integer('cart_id').notNull(),
    tag: pg.text().notNull(),
  }),
};

const mysql = {
  notes: my.mysqlTable('notes', { id: my.int().primaryKey(), body: my.text() }),
  carts: my.mysqlTable('carts', {
    id: my.int().primaryKey(),
    version: my.int(),
    owner: my.text().notNull(),
  }),
  cartLines: my.mysqlTable('cart_lines', {
    remark: my.text(),
    cartId: my.int('cart_id').notNull(),
    sku: my.text().notNull(),
    quantity: my.int().notNull(),
  }),
  cartTags: my.mysqlTable('cart_tags', {
    id: my.int().autoincrement().primaryKey(),
    cartId: my.int('cart_id').notNull(),
    tag: my.text().notNull(),
  }),
};

export type Schema = typeof sqlite;

/** All typed as SQLite's, so that one test serves every store. It must use shared builders only. */
export const SCHEMAS = { sqlite, postgres, mysql } as unknown as Record<SqlKind, Schema>;

export function createTables(kind: SqlKind): string[] {
  const generated = { sqlite: 'integer', postgres: 'serial', mysql: 'integer auto_increment' }[
    kind
  ];
  const cart = 'cart_id integer not null';
  const ofCart = 'foreign key (cart_id) references carts (id)';
  return [
    'create table notes (id integer primary key, body text)',
    'create table carts (id integer primary key, version integer, owner varchar(100) not null)',
    `create table cart_lines (remark text, ${cart}, sku varchar(100) not null,
       quantity integer not null check (quantity > 0), primary key (cart_id, sku), ${ofCart})`,
    `create table cart_tags (id ${generated} primary key, ${cart}, tag varchar(100) not null, ${ofCart})`,
  ];
}
