import { printable } from '../infra/inspection/text.js';

/** A longer value is shown whole, but does not widen its column for the other rows. */
const MAX_WIDTH = 48;
const MIN_LAST_WIDTH = 24;
const GAP = '  ';
const ASCII = /^[ -~]*$/;
const WIDE =
  /[\p{Emoji_Presentation}\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\uff01-\uff60\u{20000}-\u{3ffff}]/u;
const ZERO_WIDTH = /[\p{Mark}\p{Format}]/u;

/** Numbers are set to the right, text to the left. */
export type Cell = string | number;

/** Lays rows out a batch at a time, so that a long listing is never held whole. */
export class Table {
  readonly #widths: number[];
  #started = false;

  /** @param clipLast Whether, on a terminal, the last column is cut off at the window's edge. */
  constructor(
    private readonly headings: readonly string[],
    private readonly clipLast = false,
  ) {
    this.#widths = headings.map((heading) => heading.length);
  }

  /** The headings come with the first row. */
  lines(rows: readonly (readonly Cell[])[]): string[] {
    const [first] = rows;
    if (!first) return [];
    const all = this.#started ? rows : [this.headings, ...rows];
    this.#started = true;
    const texts = all.map((row) => row.map((cell) => printable(String(cell))));
    const last = this.headings.length - 1;
    for (const row of texts) {
      for (const [column, text] of row.slice(0, last).entries()) {
        const width = widthOf(text);
        if (width <= MAX_WIDTH) this.#widths[column] = Math.max(width, this.#widths[column] ?? 0);
      }
    }
    return texts.map((row) => {
      const cells = row.slice(0, last).map((text, column) => {
        const padding = ' '.repeat(Math.max(0, (this.#widths[column] ?? 0) - widthOf(text)));
        return (typeof first[column] === 'number' ? padding + text : text + padding) + GAP;
      });
      return this.#finish(cells.join(''), row[last] ?? '');
    });
  }

  #finish(start: string, last: string): string {
    const { isTTY, columns } = process.stdout;
    if (!this.clipLast || !isTTY || !columns) return start + last;
    const room = columns - (widthOf(start) % columns);
    return start + clip(last, room < MIN_LAST_WIDTH ? room + columns : room);
  }
}

function clip(text: string, room: number): string {
  let kept = '';
  let width = 0;
  for (const char of text) {
    width += widthOf(char);
    if (width > room) return `${kept}…`;
    if (width < room) kept += char;
  }
  return text;
}

function widthOf(text: string): number {
  if (ASCII.test(text)) return text.length;
  let width = 0;
  for (const char of text) width += ZERO_WIDTH.test(char) ? 0 : WIDE.test(char) ? 2 : 1;
  return width;
}
