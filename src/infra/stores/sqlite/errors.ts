import {
  CheckViolationError,
  DatabaseError,
  ForeignKeyViolationError,
  LockTimeoutError,
  NotNullViolationError,
  ReadOnlyError,
  StorageError,
  UniqueViolationError,
} from '../../support/errors.js';
import { missingTables } from '../sql/migrations.js';

const BY_CODE: Readonly<Record<string, new (message: string, options: ErrorOptions) => Error>> = {
  SQLITE_CONSTRAINT_UNIQUE: UniqueViolationError,
  SQLITE_CONSTRAINT_PRIMARYKEY: UniqueViolationError,
  SQLITE_CONSTRAINT_ROWID: UniqueViolationError,
  SQLITE_CONSTRAINT_FOREIGNKEY: ForeignKeyViolationError,
  SQLITE_CONSTRAINT_NOTNULL: NotNullViolationError,
  SQLITE_CONSTRAINT_CHECK: CheckViolationError,
  SQLITE_READONLY: ReadOnlyError,
};

/** node:sqlite gives numbers. These are the ones that matter here; the low byte is the family. */
const BY_NUMBER: Readonly<Partial<Record<number, string>>> = {
  5: 'BUSY',
  8: 'READONLY',
  10: 'IOERR',
  13: 'FULL',
  15: 'PROTOCOL',
  275: 'CONSTRAINT_CHECK',
  787: 'CONSTRAINT_FOREIGNKEY',
  1034: 'IOERR_FSYNC',
  1299: 'CONSTRAINT_NOTNULL',
  1555: 'CONSTRAINT_PRIMARYKEY',
  2067: 'CONSTRAINT_UNIQUE',
  2579: 'CONSTRAINT_ROWID',
};

/** SQLite's extended result code, if the error came from it. */
export function codeOf(error: unknown): string | undefined {
  const { code, errcode } = (error ?? {}) as { code?: unknown; errcode?: number };
  if (code === 'ERR_SQLITE_ERROR' && errcode !== undefined)
    return `SQLITE_${BY_NUMBER[errcode] ?? BY_NUMBER[errcode & 0xff]?.concat('_OTHER') ?? 'ERROR'}`;
  return typeof code === 'string' && code.startsWith('SQLITE_') ? code : undefined;
}

export function isBusy(error: unknown): boolean {
  return /^SQLITE_(BUSY|PROTOCOL)/.test(codeOf(error) ?? '');
}

export function translate(error: unknown): unknown {
  const code = codeOf(error);
  if (code === undefined) return error;
  const cause = error as Error;
  if (isBusy(cause))
    return new LockTimeoutError('Another connection has locked the database.', { cause });
  if (/^SQLITE_(FULL|IOERR)/.test(code)) {
    return new StorageError(
      `SQLite could not write: ${cause.message}. Free some disk space, then repeat the unit.`,
      { cause },
    );
  }
  // ON DELETE RESTRICT reports under the code for triggers.
  const Class = cause.message.startsWith('FOREIGN KEY') ? ForeignKeyViolationError : BY_CODE[code];
  const missing = cause.message.startsWith('no such table') ? missingTables(cause) : undefined;
  return missing ?? new (Class ?? DatabaseError)(cause.message, { cause });
}
