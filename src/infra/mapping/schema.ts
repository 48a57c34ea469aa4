import { InvalidArgumentError, quote } from '../../domain/errors.js';
import type { AppTables, Constraints, ForeignKey } from '../stores/app-tables.js';
import type { AggregateChange } from './change.js';
import type { Layout, Part } from './layout.js';

/** A foreign key from one part of a save to another, or to the same. */
export interface Reference {
  readonly key: ForeignKey;
  readonly from: Part;
  readonly to: Part;
  readonly toColumns: readonly number[];
}

const lastRead = new WeakMap<Layout, Schema>();
/** The columns whose new values ON UPDATE CASCADE passes on, for the tables that were asked. */
const cascading = new WeakMap<Constraints, ReadonlySet<string>>();

/** The constraints of the tables in one save, as the database has them. */
export class Schema {
  readonly #readAt = performance.now();
  #references: Reference[] | undefined;

  private constructor(private readonly tables: ReadonlyMap<Part, Constraints>) {}

  /** @param maxAge How many milliseconds ago they may have been read. */
  static async read(
    tables: AppTables,
    aggregates: readonly AggregateChange[],
    maxAge: number,
  ): Promise<Schema> {
    const layouts = new Set(aggregates.map(({ layout }) => layout));
    const found = new Map<Part, Constraints>();
    for (const { parts } of layouts)
      for (const part of parts) found.set(part, await tables.constraints(part, maxAge));
    const schema = new Schema(found);
    for (const layout of layouts) lastRead.set(layout, schema);
    return schema;
  }

  /** One that covers these aggregates and was put together within `maxAge`, without a promise. */
  static known(aggregates: readonly AggregateChange[], maxAge: number): Schema | undefined {
    const schema = lastRead.get(aggregates[0]?.layout as Layout);
    if (!schema || performance.now() - schema.#readAt >= maxAge) return undefined;
    return aggregates.every(({ layout }) => schema.tables.has(layout.root)) ? schema : undefined;
  }

  /** Parents before their children, and mappings in the order of their aggregates. */
  get parts(): Iterable<Part> {
    return this.tables.keys();
  }

  of(part: Part): Constraints {
    return this.tables.get(part) as Constraints;
  }

  get references(): readonly Reference[] {
    return (this.#references ??= [...this.tables].flatMap(([from, { foreignKeys }]) =>
      foreignKeys.flatMap((key) =>
        [...this.tables].flatMap(([to, { id, names }]) => {
          const toColumns = key.targetColumns.map((name) => names.indexOf(name));
          return id === key.target ? [{ key, from, to, toColumns }] : [];
        }),
      ),
    ));
  }

  /** Whether no two rows of the table can agree in all of these columns. */
  isUnique(part: Part, columns: readonly number[]): boolean {
    return this.of(part).uniqueKeys.some(
      (key) => key.plain && key.columns.every((column) => columns.includes(column)),
    );
  }

  /** Whether a child's rows have an id beside their `key`. It finds them while their keys change. */
  hasOwnId(part: Part): boolean {
    const { primary, key } = part;
    return primary >= 0 && !key.includes(primary) && this.isUnique(part, [primary]);
  }

  /** Whether the database sees to it that a write to one row of a child cannot match another. */
  tellsApart(part: Part): boolean {
    return this.hasOwnId(part) || this.isUnique(part, [part.link, ...part.key]);
  }

  /** Whether the root's id is unique only together with other columns, such as a tenant. */
  mayShareId(root: Part): boolean {
    const inKey = this.of(root).uniqueKeys.some(({ columns }) => columns.includes(root.link));
    return inKey && !this.isUnique(root, [root.link]);
  }

  /** Whether an insert can be told to do nothing when the root's id is taken. */
  guardsId(root: Part): boolean {
    const { uniqueKeys, hasRules } = this.of(root);
    const own = uniqueKeys.filter(
      ({ plain, columns }) => plain && columns.length === 1 && columns[0] === root.link,
    );
    return !hasRules && own.length > 0 && !own.some(({ deferrable }) => deferrable);
  }

  /** Whether a change to one of these columns can make a write depend on another. */
  constrains(part: Part, columns: readonly number[]): boolean {
    const { constrained } = this.of(part);
    return columns.some((column) => constrained[column]);
  }

  hasTriggers({ parts }: Layout): boolean {
    return parts.some((part) => this.of(part).hasTriggers);
  }

  mayHideTriggers({ parts }: Layout): boolean {
    return parts.some((part) => this.of(part).mayHideTriggers);
  }

  /** Asks what `isPassedOn` needs, which only a save with stand-ins does. False if it was known. */
  async learnCascades(tables: AppTables, parts: Iterable<Part>): Promise<boolean> {
    const unknown = [...new Set(parts)].filter((part) => !cascading.has(this.of(part)));
    for (const part of unknown) {
      const references = (await tables.referencesTo(part)).filter(({ cascades }) => cascades);
      cascading.set(this.of(part), new Set(references.map(({ column }) => column)));
    }
    return unknown.length > 0;
  }

  /** Whether each value of the column reaches rows of other tables. */
  isPassedOn(part: Part, column: number): boolean {
    const constraints = this.of(part);
    return cascading.get(constraints)?.has(constraints.names[column] ?? '') === true;
  }

  /** Whether code in the database may act on a value that the column holds for a moment. */
  isWatched(part: Part, column: number): boolean {
    const { hasUpdateTriggers = false, mayHideTriggers = false, hasRules = false } = this.of(part);
    return hasUpdateTriggers || mayHideTriggers || hasRules || this.isPassedOn(part, column);
  }

  /** Otherwise, rows of different aggregates would share their children. */
  assertAnchors(): void {
    for (const part of this.parts) {
      const assumed =
        part.parent && part.children.length > 0 && !part.columns[part.anchor]?.primary;
      if (!assumed || this.of(part).uniqueKeys.length === 0 || this.isUnique(part, [part.anchor]))
        continue;
      throw new InvalidArgumentError(
        `The child ${quote(part.name)} has children, which hold its ${quote(part.properties[part.anchor] ?? '')}. ` +
          'That column must be the primary key of its table, or unique in it.',
      );
    }
  }
}
