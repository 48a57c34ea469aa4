import { InvalidArgumentError, quote } from '../../../domain/errors.js';

/** The stores that have each file open, with their drivers. */
const users = new Map<object, { readonly file: string; readonly driver: string }>();

/**
 * Each driver has its own copy of SQLite, and a file's locks belong to the whole process. So two
 * would not keep each other out, and either could delete the journal under the other.
 */
export function useFile(user: object, file: string, driver: string): void {
  for (const other of users.values()) {
    if (other.file !== file || other.driver === driver) continue;
    throw new InvalidArgumentError(
      `${driver} cannot open ${quote(file)} while this process has it open with ${other.driver}: ` +
        'the two would corrupt it. Close the other unit of work first.',
    );
  }
  users.set(user, { file, driver });
}

export function leaveFile(user: object): void {
  users.delete(user);
}
