import { fileURLToPath } from 'node:url';
import ts from 'typescript';
import { expect, test } from 'vitest';

const root = fileURLToPath(new URL('../..', import.meta.url));
const FILE = `${root}test/types/in-memory.ts`;
const SOURCE = `
  import { AggregateRoot, type UnitOfWork } from 'aftercommit';
  class Order extends AggregateRoot { static readonly type = 'order'; }
  declare const uow: UnitOfWork;
  uow.repository(Order);`;

test('the compiler says that a mapping is missing', () => {
  const { config } = ts.readConfigFile(`${root}tsconfig.json`, (path) => ts.sys.readFile(path)) as {
    config: object;
  };
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root);
  const host = ts.createCompilerHost(options);
  host.readFile = (path) => (path === FILE ? SOURCE : ts.sys.readFile(path));
  const program = ts.createProgram([FILE], options, host);
  const problems = program.getSemanticDiagnostics(program.getSourceFile(FILE));
  expect(ts.formatDiagnostics(problems, host)).toMatch(
    /needs a mapping: repository\(Class, \{ mapping \}\)/,
  );
}, 180_000);
