import { readdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';
import { expect, test } from 'vitest';

const root = fileURLToPath(new URL('../..', import.meta.url));
const folder = `${root}test/types/fixtures/`;
const names = readdirSync(folder);
const { config } = ts.readConfigFile(`${root}tsconfig.json`, (path) => ts.sys.readFile(path)) as {
  config: object;
};
const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root);
const program = ts.createProgram(
  names.map((name) => folder + name),
  options,
);

// A `@ts-expect-error` over a line that compiles is an error too, so this checks both ways.
test.each(names)(
  '%s compiles, but for the lines that must not',
  (name) => {
    const file = program.getSourceFile(folder + name)!;
    const problems = [
      ...program.getSyntacticDiagnostics(file),
      ...program.getSemanticDiagnostics(file),
    ];
    expect(ts.formatDiagnostics(problems, ts.createCompilerHost(options))).toBe('');
  },
  180_000,
);
