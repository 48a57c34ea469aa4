import type { Table } from 'drizzle-orm';
import type { AggregateRoot } from '../../domain/aggregate-root.js';

/** From Drizzle 1.0 on, only a table with known columns has these. */
type TypedTable = Table & Record<'$inferSelect' | '$inferInsert', Record<string, unknown>>;

type Property<T extends TypedTable> = keyof T['$inferSelect'] & string;

type IntegerProperty<T extends TypedTable> = {
  [Name in Property<T>]: T['$inferSelect'][Name] extends number | bigint | null ? Name : never;
}[Property<T>];

/**
 * A row to write, in which the library fills in the properties `Own`. It may carry the keys that
 * only the database generates, as a loaded row does.
 */
type Written<T extends TypedTable, Own> = Omit<T['$inferInsert'], Own & string> &
  Partial<Pick<T['$inferInsert'], Own & keyof T['$inferInsert']>> &
  Partial<Omit<T['$inferSelect'], keyof T['$inferInsert']>>;

/** A table whose rows belong to one parent each. Columns go by their Drizzle property names. */
export interface ChildTable<T extends TypedTable = TypedTable> {
  readonly table: T;
  /** Holds the aggregate's id or, in a nested child, its parent row's primary key. */
  readonly parentId: Property<T>;
  /** Tells one parent's rows apart. Default: the table's one-column primary key. */
  readonly key?: readonly Property<T>[];
  /** The order of the rows that `fromRows` gets. Default: by key. */
  readonly orderBy?: readonly Property<T>[];
  readonly children?: ChildTables;
}

export type ChildTables = Readonly<Record<string, ChildTable>>;

type ChildrenOf<Child> = Child extends { readonly children: infer Nested extends ChildTables }
  ? Nested
  : // eslint-disable-next-line @typescript-eslint/no-empty-object-type -- no children: no properties
    {};

/** Holds each child's column names to its own table. */
type Checked<Children extends ChildTables> = {
  readonly [Name in keyof Children]: Omit<ChildTable<Children[Name]['table']>, 'children'> & {
    readonly children?: Checked<ChildrenOf<Children[Name]>>;
  };
};

type ToWrite<Children extends ChildTables> = {
  [Name in keyof Children]: readonly (Written<Children[Name]['table'], Children[Name]['parentId']> &
    ToWrite<ChildrenOf<Children[Name]>>)[];
};

type Loaded<Children extends ChildTables> = {
  -readonly [Name in keyof Children]: (Children[Name] extends { readonly children: ChildTables }
    ? Children[Name]['table']['$inferSelect'] & Loaded<ChildrenOf<Children[Name]>>
    : Children[Name]['table']['$inferSelect'])[];
};

/**
 * How a classic aggregate is kept in the application's tables. Make one with `defineMapping`.
 * `Root` is a row of its root table.
 */
export interface Mapping<A extends AggregateRoot, Root = Record<string, unknown>> {
  readonly table: Table;
  readonly id: string;
  readonly version: string;
  readonly children?: ChildTables;
  toRows(aggregate: A): object;
  fromRows(rows: never): A;
  /** Carries the type only. */
  readonly '~root'?: Root;
}

/** Checks a mapping's columns and rows against its Drizzle tables, at compile time. */
export function defineMapping<
  A extends AggregateRoot,
  Root extends TypedTable,
  Id extends Property<Root>,
  Version extends IntegerProperty<Root>,
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type -- no children: no properties
  const Children extends Record<string, ChildTable> = {},
>(mapping: {
  readonly table: Root;
  /** Holds the aggregate's id, as text or as an integer. */
  readonly id: Id;
  /** An integer that the library raises with each change. NULL counts as 0. */
  readonly version: Version;
  readonly children?: Children & Checked<Children>;
  /** Gives the present rows. It must be pure: its results are compared to find what changed. */
  toRows(aggregate: A): NoInfer<{ root: Written<Root, Id | Version> } & ToWrite<Children>>;
  /** Rebuilds the aggregate, recording nothing. */
  fromRows(rows: { root: Root['$inferSelect'] } & Loaded<Children>): A;
}): Mapping<A, Root['$inferSelect']> {
  return mapping;
}
