import { readdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { defineRelations } from '../support/drizzle.js';

const root = fileURLToPath(new URL('../..', import.meta.url));
const folder = `${root}test/types/fixtures/`;
const foreign = defineRelations ? 'drizzle-0' : 'drizzle-1';
const names = readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter(
  (name) => name.endsWith('.ts') && !name.startsWith(foreign),
);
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
