import type { Shape } from '../../stores/app-tables.js';
import type { Part } from '../layout.js';
import type { Schema } from '../schema.js';

const MAX_SHAPES_PER_TABLE = 512;
const KINDS = { insert: 0, update: 1, delete: 2, lock: 3 };

/** A tree by the numbers of a shape's columns, which finds one without making a key. */
interface Node {
  readonly next: (Node | undefined)[];
  shape?: Shape;
}

const known = new WeakMap<Part, { root: Node; count: number; constraints: unknown }>();

/**
 * The one object for a statement without its values.
 *
 * @param others Of an insert the columns to give back, and otherwise those that must be NULL.
 */
export function shapeOf(
  schema: Schema,
  table: Part,
  kind: Shape['kind'],
  set: readonly number[],
  match: readonly number[],
  others: readonly number[],
): Shape {
  const constraints = schema.of(table);
  let shapes = known.get(table);
  if (shapes?.constraints !== constraints || shapes.count >= MAX_SHAPES_PER_TABLE)
    known.set(table, (shapes = { root: { next: [] }, count: 0, constraints }));
  const node = follow(
    follow(follow((shapes.root.next[KINDS[kind]] ??= { next: [] }), set), match),
    others,
  );
  if (node.shape) return node.shape;

  shapes.count++;
  const inserts = kind === 'insert';
  return (node.shape = {
    kind,
    table,
    set,
    match,
    matchNull: inserts ? [] : others,
    returning: inserts ? others : [],
    unlessTaken: inserts && !table.parent && schema.guardsId(table),
    unique: !inserts && schema.isUnique(table, match),
  });
}

/** Branch 0 ends a list. */
function follow(from: Node, columns: readonly number[]): Node {
  let node = from;
  for (const column of columns) node = node.next[column + 1] ??= { next: [] };
  return (node.next[0] ??= { next: [] });
}
