import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const folders = new Set<string>();

/**
 * Stands in for `:memory:`. A true in-memory database has a single connection, so a reader would
 * have to see a writer's uncommitted rows or wait for it, and tests would differ from production.
 */
export class ScratchFile {
  #folder: string | undefined;

  get path(): string {
    if (this.#folder === undefined) {
      this.#folder = mkdtempSync(join(tmpdir(), 'aftercommit-'));
      if (folders.size === 0) process.once('exit', removeAll);
      folders.add(this.#folder);
    }
    return join(this.#folder, 'memory.db');
  }

  remove(): void {
    if (this.#folder !== undefined) remove(this.#folder);
  }
}

function removeAll(): void {
  for (const folder of folders) remove(folder);
}

function remove(folder: string): void {
  folders.delete(folder);
  if (folders.size === 0) process.off('exit', removeAll);
  try {
    rmSync(folder, { recursive: true, force: true });
  } catch {
    // Windows refuses while the file is open; it is in the temporary folder all the same.
  }
}
