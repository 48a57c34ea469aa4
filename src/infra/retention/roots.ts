import { idCell, idOf } from '../mapping/ids.js';
import type { Layout } from '../mapping/layout.js';
import type { Session } from '../stores/port.js';
import { DatabaseError, DeadlockError, isOutage, LockTimeoutError } from '../support/errors.js';

/** Some aggregates of one class. */
export interface Roots {
  /** Nothing if this process has no repository for the class. */
  readonly layout: Layout | undefined;
  readonly ids: readonly string[];
}

/** The ids whose root row it can see. */
export async function existingAmong(
  { tables }: Session,
  { layout, ids }: Roots,
  { lock = false } = {},
): Promise<Set<string>> {
  if (!layout) return new Set();
  const { root } = layout;
  const cells = ids.map((id) => idCell(root, id)).filter((cell) => cell !== undefined);
  if (cells.length === 0) return new Set();
  try {
    const rows = await tables.read(root, { among: { column: root.link, cells }, lock });
    return new Set(rows.map((row) => idOf(root, row[root.link])));
  } catch (error) {
    const contended = error instanceof LockTimeoutError || error instanceof DeadlockError;
    // Row-level security may refuse a query that has no tenant.
    if (error instanceof DatabaseError && !isOutage(error) && !contended) return new Set();
    throw error;
  }
}
