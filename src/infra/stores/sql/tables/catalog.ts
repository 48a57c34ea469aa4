import { groupBy } from '../../../support/group-by.js';
import type { Constraints, ForeignKey, UniqueKey } from '../../app-tables.js';

/** A table as a database's catalog describes it, with columns by name. */
export interface CatalogEntry {
  readonly id: string;
  readonly columns: readonly CatalogColumn[];
  readonly uniqueKeys: readonly CatalogKey[];
  readonly foreignKeys: readonly CatalogReference[];
  readonly hasTriggers: boolean;
  readonly hasUpdateTriggers: boolean;
  readonly mayHideTriggers?: boolean;
  readonly hasRules?: boolean;
}

export interface CatalogColumn {
  readonly name: string;
  readonly nullable: boolean;
  readonly filled: boolean;
  /** Whether the database computes it from the others. */
  readonly computed: boolean;
}

export interface CatalogKey {
  readonly name: string;
  /** `null` stands for an expression. */
  readonly columns: readonly (string | null)[];
  /** The SQL of its expressions, if the database tells. */
  readonly expressions?: string | null;
  readonly predicate?: string | null;
  /** Whether it forbids something other than equal values. */
  readonly excludes?: boolean;
  readonly deferred?: boolean;
  readonly deferrable?: boolean;
}

export interface CatalogReference {
  readonly name: string;
  readonly columns: readonly string[];
  readonly target: string;
  readonly targetColumns: readonly string[];
  /** As SQL spells it, in upper case. */
  readonly onDelete: string;
  readonly onUpdate: string;
  readonly deferred?: boolean;
}

/**
 * @param names The names of the Drizzle table's columns.
 * @param fold Makes equal the names that the database takes for one.
 */
export function constraintsOf(
  entry: CatalogEntry,
  names: readonly string[],
  fold: (name: string) => string,
): Constraints {
  const known = names.map(fold);
  const columns = new Map(entry.columns.map((column) => [fold(column.name), column]));
  const placeOf = (name: string): number => known.indexOf(fold(name));
  const all = known.map((_, place) => place);
  const mentionedIn = (text: string | null | undefined): number[] => {
    const words = fold(text ?? '').match(/"[^"]*"|`[^`]*`|\[[^\]]*\]|[\p{L}\p{N}_$]+/gu) ?? [];
    const bare = new Set(words.map((word) => word.replace(/^["`[](.*).$/s, '$1')));
    return all.filter((place) => bare.has(known[place] ?? ''));
  };

  function uniqueKey(key: CatalogKey): UniqueKey {
    const stored = key.columns.filter(
      (name): name is string => name !== null && !columns.get(fold(name))?.computed,
    );
    const derived = stored.length < key.columns.length;
    const places = [...stored.map(placeOf), ...mentionedIn(key.expressions)];
    const conditions =
      derived && !key.expressions && !key.predicate ? all : mentionedIn(key.predicate);
    return {
      name: key.name,
      columns: places,
      plain: !derived && !key.predicate && !key.excludes,
      conditions: conditions.filter((place) => !places.includes(place)),
      deferred: key.deferred ?? false,
      deferrable: key.deferrable ?? false,
    };
  }

  function foreignKey(key: CatalogReference): ForeignKey {
    const actionOf = (rule: string): ForeignKey['onDelete'] =>
      rule === 'CASCADE' ? 'cascade' : rule.startsWith('SET') ? 'set' : 'refuse';
    return {
      name: key.name,
      columns: key.columns.map(placeOf),
      target: key.target,
      targetColumns: key.targetColumns.map(fold),
      onDelete: actionOf(key.onDelete),
      onUpdate: actionOf(key.onUpdate),
      // Cascades and RESTRICT strike at once, however the check is timed.
      deferred: key.deferred === true && key.onDelete === 'NO ACTION',
    };
  }

  const uniqueKeys = entry.uniqueKeys.map(uniqueKey);
  const foreignKeys = entry.foreignKeys.map(foreignKey);
  const used = [
    ...uniqueKeys.flatMap((key) => [key.columns, key.conditions]),
    ...foreignKeys.map((key) => key.columns),
  ].flat();
  return {
    id: entry.id,
    names: known,
    nullable: known.map((name) => columns.get(name)?.nullable ?? false),
    filled: known.map((name) => columns.get(name)?.filled ?? false),
    constrained: all.map((place) => used.includes(place)),
    hasOtherColumns: [...columns.keys()].some((name) => !known.includes(name)),
    uniqueKeys,
    foreignKeys,
    hasTriggers: entry.hasTriggers,
    hasUpdateTriggers: entry.hasUpdateTriggers,
    mayHideTriggers: entry.mayHideTriggers === true,
    hasRules: entry.hasRules === true,
  };
}

/** Catalogs give a constraint as one row for each of its columns. */
export function groupedBy<Row>(
  rows: readonly Row[],
  nameOf: (row: Row) => unknown,
): [Row, ...Row[]][] {
  return [...groupBy(rows, nameOf).values()] as [Row, ...Row[]][];
}

/** Whether a column's default calls a function. A constant generates nothing. */
export function isGenerator(expression: unknown): expression is string {
  return (
    typeof expression === 'string' &&
    /\w\s*\(/.test(expression.replace(/'[^']*'|::[\w ]+\([\d,]+\)/g, ''))
  );
}
