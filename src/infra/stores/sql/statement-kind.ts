import { InvalidArgumentError } from '../../../domain/errors.js';

const FIRST_WORDS = /^(?:[\s(;]|--.*|\/\*[\s\S]*?\*\/)*(\w+)\s*(\w*)/;
const QUOTED = /'(?:[^']|'')*'|"[^"]*"|`[^`]*`|--.*|\/\*[\s\S]*?\*\//g;
const DATA_CHANGE =
  /\b(?:insert|replace|merge)\s+(?:or\s+\w+\s+)?into\b|\bdelete\b|(?<!\b(?:for|key)\s+)\bupdate\b/i;
const READS = new Set(['select', 'values', 'table', 'show', 'describe', 'desc', 'set']);
const CONTROL = new Set([
  'begin',
  'start',
  'commit',
  'end',
  'rollback',
  'abort',
  'savepoint',
  'release',
  'xa',
]);

/** The first two words of a statement, in lower case. */
export function firstWords(sql: string): [string, string] {
  const match = FIRST_WORDS.exec(sql);
  return [match?.[1]?.toLowerCase() ?? '', match?.[2]?.toLowerCase() ?? ''];
}

/**
 * Whether an application's statement may write, judged by its words. A read-only transaction has
 * the database to enforce it; this serves for routing, and for read-only units that join a writer.
 */
export function mayWrite(sql: string): boolean {
  const [first, second] = firstWords(sql);
  if (CONTROL.has(first) || (first === 'prepare' && second === 'transaction')) {
    throw new InvalidArgumentError(
      `${first.toUpperCase()} cannot be sent through uow.db, whose transactions the unit of work ` +
        'controls. Use uow.run() or uow.db.transaction().',
    );
  }
  if (first === 'pragma') return sql.includes('=');
  if (first === 'with' || first === 'explain') return DATA_CHANGE.test(sql.replace(QUOTED, ' '));
  return !READS.has(first);
}
