// Packs the project once, for all the tests that install it.
import { join } from 'node:path';
import type { TestProject } from 'vitest/node';
import { Consumer, root, run } from './consumer.js';

declare module 'vitest' {
  interface ProvidedContext {
    tarball: string;
  }
}

export default async function pack(project: TestProject): Promise<() => void> {
  const shelf = new Consumer();
  const name = await run(root, 'npm', 'pack', '--silent', '--pack-destination', shelf.folder);
  project.provide('tarball', join(shelf.folder, name.trim().split('\n').at(-1)!));
  return () => shelf[Symbol.dispose]();
}
