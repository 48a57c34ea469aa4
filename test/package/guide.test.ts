import { join } from 'node:path';
import { expect, inject, test } from 'vitest';
import { commandsOf, snippetsOf } from '../../scripts/snippets.js';
import { Consumer, pinned, root } from './consumer.js';

const GUIDE = join(root, 'docs/guide.md');

test("a reader who follows the guide sees the guide's outputs", { timeout: 900_000 }, async () => {
  using app = new Consumer();
  const packages = ['drizzle-orm', 'better-sqlite3', 'tsx', 'drizzle-kit', '@types/node'];
  await app.install(inject('tarball'), ...packages.map(pinned));
  const steps = [...snippetsOf(GUIDE), ...commandsOf(GUIDE)].sort((a, b) => a.line - b.line);
  expect.hasAssertions();
  for (const step of steps) {
    if ('code' in step) app.write(step.file!, step.code);
    else
      expect(await app.run('sh', '-c', `${step.command} 2>&1`), step.command).toMatch(step.output);
  }
});
