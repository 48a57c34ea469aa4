import type { Table } from 'drizzle-orm';
import type { AggregateRoot } from '../../../domain/aggregate-root.js';

type Property<T extends Table> = keyof T['$inferSelect'] & string;

type IntegerProperty<T extends Table> = {
  [Name in Property<T>]: T['$inferSelect'][Name] extends number | bigint | null ? Name : never;
}[Property<T>];

/** A row to write, in which the library fills in the properties `Own`. */
type Written<T extends Table, Own> = Omit<T['$inferInsert'], Own & string> &
  Partial<Pick<T['$inferInsert'], Own & keyof T['$inferInsert']>>;

/** A table whose rows belong to one aggregate each. Columns go by their Drizzle property names. */
export interface ChildTable<T extends Table = Table> {
  readonly table: T;
  /** Holds the aggregate's id. */
  readonly parentId: Property<T>;
  /** Tells one aggregate's rows apart. Default: the table's one-column primary key. */
  readonly key?: readonly Property<T>[];
  /** The order of the rows that `fromRows` gets. Default: by key. */
  readonly orderBy?: readonly Property<T>[];
}

/** How a classic aggregate is kept in the application's tables. Make one with `defineMapping`. */
export interface Mapping<A extends AggregateRoot> {
  readonly table: Table;
  readonly id: string;
  readonly version: string;
  readonly children?: Readonly<Record<string, ChildTable>>;
  toRows(aggregate: A): object;
  fromRows(rows: never): A;
}

/** Checks a mapping's columns and rows against its Drizzle tables, at compile time. */
export function defineMapping<
  A extends AggregateRoot,
  Root extends Table,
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
  readonly children?: Children & {
    readonly [Name in keyof Children]: ChildTable<Children[Name]['table']>;
  };
  /** Gives the present rows. It must be pure: its results are compared to find what changed. */
  toRows(aggregate: A): NoInfer<
    { root: Written<Root, Id | Version> } & {
      [Name in keyof Children]: readonly Written<
        Children[Name]['table'],
        Children[Name]['parentId']
      >[];
    }
  >;
  /** Rebuilds the aggregate, recording nothing. */
  fromRows(
    rows: { root: Root['$inferSelect'] } & {
      [Name in keyof Children]: Children[Name]['table']['$inferSelect'][];
    },
  ): A;
}): Mapping<A> {
  return mapping;
}
