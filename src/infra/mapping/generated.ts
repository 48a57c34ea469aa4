import type { Column } from 'drizzle-orm';
import type { Cell } from '../stores/app-tables.js';

type Write = 'insert' | 'update';

interface Drawn {
  readonly cells: Cell[];
  /** How many of them the present try has taken. */
  used: number;
}

/**
 * What `$defaultFn` and `$onUpdate` have given for an aggregate's unwritten rows. A save is tried again
 * when a unit that shared its commit has failed. It then gets the same values, so that a function
 * which counts, for one, does not show whether the unit had neighbours.
 */
export class Generated {
  #drawn: Record<Write, Map<Column, Drawn>> | undefined;

  next(write: Write, column: Column, generate: () => Cell): Cell {
    this.#drawn ??= { insert: new Map<Column, Drawn>(), update: new Map<Column, Drawn>() };
    const byColumn = this.#drawn[write];
    let drawn = byColumn.get(column);
    if (!drawn) byColumn.set(column, (drawn = { cells: [], used: 0 }));
    if (drawn.used === drawn.cells.length) drawn.cells.push(generate());
    return drawn.cells[drawn.used++];
  }

  /** Before each try. */
  rewind(): void {
    if (!this.#drawn) return;
    for (const byColumn of Object.values(this.#drawn))
      for (const drawn of byColumn.values()) drawn.used = 0;
  }

  /** Once a try has succeeded. */
  forget(): void {
    this.#drawn = undefined;
  }
}
