import { readFileSync } from 'node:fs';

export interface Snippet {
  readonly code: string;
  /** The line of the page on which the code starts. */
  readonly line: number;
  /** A block marked `ts run` is a whole program. */
  readonly complete: boolean;
}

export function snippetsOf(page: string): Snippet[] {
  const text = readFileSync(page, 'utf8');
  return [...text.matchAll(/^```ts( run)?\n([\s\S]*?)^```$/gm)].map((match) => ({
    code: match[2] ?? '',
    line: text.slice(0, match.index).split('\n').length + 1,
    complete: match[1] !== undefined,
  }));
}
