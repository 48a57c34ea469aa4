import { readFileSync } from 'node:fs';

export interface Snippet {
  readonly code: string;
  /** The line of the page on which the code starts. */
  readonly line: number;
  /** A block marked `ts run` starts a program, and one marked `ts run continued` adds to it. */
  readonly kind: 'fragment' | 'program' | 'continuation';
  /** A block that starts with a comment such as `// app.ts` is that file. */
  readonly file: string | undefined;
}

export interface Command {
  readonly command: string;
  readonly line: number;
  /** Matches the whole output that the page shows, in which `…` stands for any text. */
  readonly output: RegExp;
}

function blocksOf(page: string, info: RegExp) {
  const text = readFileSync(page, 'utf8');
  return [...text.matchAll(/^```(.+)\n([\s\S]*?)^```$/gm)]
    .map((match) => ({
      info: match[1] ?? '',
      code: match[2] ?? '',
      line: text.slice(0, match.index).split('\n').length + 1,
    }))
    .filter((block) => info.test(block.info));
}

export function snippetsOf(page: string): Snippet[] {
  return blocksOf(page, /^ts( run( continued)?)?$/).map(({ info, code, line }) => ({
    code,
    line,
    kind: info === 'ts' ? 'fragment' : info === 'ts run' ? 'program' : 'continuation',
    file: /^\/\/ ([\w.-]+\.ts)\n/.exec(code)?.[1],
  }));
}

/** The `$` lines of a page's `console` blocks. */
export function commandsOf(page: string): Command[] {
  return blocksOf(page, /^console$/).flatMap(({ code, line }) =>
    code
      .split(/^\$ /m)
      .slice(1)
      .map((step) => {
        const [command = '', ...shown] = step.trimEnd().split('\n');
        const literal = shown.join('\n').replace(/[$()*+.?[\\\]^{|}]/g, '\\$&');
        return { command, line, output: new RegExp(`^${literal.replaceAll('…', '.*')}\\n?$`, 's') };
      }),
  );
}
