import type { AppTables } from '../../stores/app-tables.js';
import type { RowChange } from '../change.js';
import { hasKey } from '../image.js';
import type { Part } from '../layout.js';
import type { Schema } from '../schema.js';

/** What the database's constraints say about which rows are the same one. */
export interface Hints {
  /** Whether the part's `key` is unique in the whole table, and not only under one parent. */
  readonly keyIsGlobal: boolean;
  /** The sets of columns that foreign keys in the save refer to. */
  readonly referenced: readonly (readonly number[])[];
  /** Whether anything could be lost if a row were deleted and inserted again. Nothing if unknown. */
  readonly rowsMatter: boolean | undefined;
}

export type HintsOf = (part: Part) => Hints;

const NONE: Hints = { keyIsGlobal: false, referenced: [], rowsMatter: undefined };

/** Good enough to tell whether anything has changed, which must not wait for the database. */
export const NO_HINTS: HintsOf = () => NONE;

/** Hints matter where a table both loses and gains rows: these may be the same. Nothing if none does. */
export async function hintsFor(
  changes: readonly RowChange[],
  tables: AppTables,
  schema: Schema,
): Promise<HintsOf | undefined> {
  const gaining = new Set(changes.map(({ part, before }) => (before ? undefined : part.table)));
  const both = new Set(
    changes
      .filter(({ part, after }) => !after && gaining.has(part.table))
      .map(({ part }) => part.table),
  );
  if (both.size === 0) return undefined;
  const hints = new Map<Part, Hints>();
  for (const part of schema.parts) {
    if (!part.parent || !both.has(part.table)) continue;
    const { hasOtherColumns, hasTriggers } = schema.of(part);
    const keyless = changes.some(
      (change) => change.part === part && change.after?.image && !hasKey(change.after.image),
    );
    hints.set(part, {
      keyIsGlobal: schema.isUnique(part, part.key),
      referenced: schema.references
        .filter(({ to }) => to === part)
        .map(({ toColumns }) => toColumns),
      rowsMatter:
        hasOtherColumns || hasTriggers || (keyless && (await tables.referencesTo(part)).length > 0),
    });
  }
  return (part) => hints.get(part) ?? NONE;
}
