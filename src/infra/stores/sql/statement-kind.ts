import { InvalidArgumentError } from '../../../domain/errors.js';

const PLAIN = /^\s*(?:(select)|insert|update|delete)\b/i;
const CONTROL =
  /^(?:begin|start|commit|end|rollback|abort|savepoint|release|xa|prepare\s+transaction|set\b.*\bautocommit)\b/s;
const READ =
  /^(?:select|values|table|show|describe|desc|set(?!\s+statement)|declare|fetch|move|close)\b/;
const DATA_CHANGE =
  /\b(?:insert|replace|merge)\s+(?:or\s+\w+\s+)?into\b|\bdelete\b|(?<!\b(?:for|key)\s+)\bupdate\b/;
/** The semicolons and the END of a trigger's or routine's body belong to that body. */
const HAS_BODY = /^create\b.*\bbegin\b/s;

/**
 * The statements of a text, in lower case and from their first word on.
 *
 * @param opaque Matches the dialect's literals, quoted names and comments, which are left out.
 */
export function statementsOf(sql: string, opaque: RegExp): string[] {
  const statements: string[] = [];
  for (const part of sql.replace(opaque, ' ').toLowerCase().split(';')) {
    const statement = part.replace(/^[\s(]+/, '');
    if (statement !== '') statements.push(statement);
    if (HAS_BODY.test(statement)) break;
  }
  return statements;
}

/**
 * Whether an application's SQL may write, judged by its words. A read-only transaction has the
 * database to enforce it; this serves for routing, and for read-only units that join a writer.
 * It throws for SQL that would begin or end a transaction.
 */
export function mayWrite(sql: string, opaque: RegExp): boolean {
  const plain = PLAIN.exec(sql);
  if (plain && !sql.includes(';')) return plain[1] === undefined;
  const statements = statementsOf(sql, opaque);
  const control = statements.find((statement) => CONTROL.test(statement));
  if (control === undefined) return statements.some(changesData);
  const what = control.startsWith('set') ? 'SET autocommit' : firstWord(control);
  throw new InvalidArgumentError(
    `${what} cannot be sent through uow.db, whose transactions the unit of work controls. ` +
      'Use uow.run() or uow.db.transaction().',
  );
}

/** In upper case, for a message. */
export function firstWord(statement: string): string {
  return statement.replace(/\W.*/s, '').toUpperCase();
}

function changesData(statement: string): boolean {
  if (statement.startsWith('pragma')) return statement.includes('=');
  if (statement.startsWith('explain') && !/\banaly[sz]e\b/.test(statement)) return false;
  if (/^(?:with|explain)\b/.test(statement)) return DATA_CHANGE.test(statement);
  return !READ.test(statement);
}
