// The library's statements are written for text in both directions, so they bypass the driver's types.
import { type Answer, LEFT_AS_TEXT } from '../client.js';

interface Column {
  readonly type: number;
  readonly parser?: ((text: string) => unknown) & { readonly array?: boolean };
}

/** What `.raw()` gives for one statement. */
interface Result extends Array<(Buffer | null)[]> {
  readonly columns: readonly Column[] | null;
  readonly count: number | null;
  readonly command: string | null;
}

/** The results of a text that may hold several statements. Of several, the driver gives a plain array. */
export function resultsOf(given: unknown): Result[] {
  return 'command' in (given as object) ? [given as Result] : (given as Result[]);
}

/** @param parse Whether values are parsed as Drizzle's columns expect, or left as text. */
export function answerOf(given: unknown, parse: boolean): Answer {
  const results = resultsOf(given);
  const rows: unknown[][] = [];
  for (const result of results) {
    const columns = parse ? result.columns : undefined;
    for (const row of result)
      rows.push(row.map((cell, at) => cell && valueOf(cell, columns?.[at])));
  }
  const { count, command } = results.at(-1) as Result;
  return { rows, rowCount: count, command };
}

function valueOf(cell: Buffer, column: Column | undefined): unknown {
  if (!column?.parser || LEFT_AS_TEXT.has(column.type)) return cell.toString();
  // Its parsers of arrays start after the opening brace.
  return column.parser(cell.toString('utf8', column.parser.array ? 1 : 0));
}
