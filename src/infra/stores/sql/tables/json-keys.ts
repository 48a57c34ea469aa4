import { builtInOf } from '../../../../domain/built-ins.js';
import type { Cell, Shape } from '../../app-tables.js';

type Rows = readonly (readonly Cell[])[];

/**
 * Turns the keys that a driver has parsed from JSON back into text. It would send an array as a list
 * of SQL's, and so find another row: PostgreSQL's empty one is `{}`.
 */
export function withJsonKeys(
  { set, match }: Shape,
  rows: Rows,
  isJson: (column: number) => boolean,
): Rows {
  const isParsed = (cell: Cell, at: number): boolean => {
    if (at < set.length || typeof cell !== 'object' || cell === null) return false;
    const builtIn = builtInOf(cell);
    return (
      (builtIn === 'Array' || builtIn === 'Object') && isJson(match[at - set.length] as number)
    );
  };
  if (!rows.some((cells) => cells.some(isParsed))) return rows;
  return rows.map((cells) =>
    cells.map((cell, at) => (isParsed(cell, at) ? JSON.stringify(cell) : cell)),
  );
}
