import { InvalidArgumentError } from '../../../domain/errors.js';

/** What it takes to find the statements in a dialect's text. */
export interface Grammar {
  /** Replaces literals, quoted names and comments by spaces. */
  blank(sql: string): string;
  /** The start of a statement with a body, whose semicolons belong to it. */
  readonly compound: RegExp;
  /** The start of a body's last part. Without it, a body runs to the end of the text. */
  readonly bodyEnd?: RegExp;
}

/** A `script` begins and ends transactions of its own, so it can run only outside any other. */
export type StatementKind = 'read' | 'write' | 'script';

const PLAIN = /^\s*(?:(select)|insert|update|delete)\b/i;
const OPENS = /^(?:begin(?!\s+not\s+atomic)|start\s+transaction)\b/;
const CLOSES = /^(?:commit|end|rollback|abort)\b(?!\s+prepared|.*\b(?:to\b|and\s+chain))/s;
const CONTROL =
  /^(?:begin(?!\s+not\s+atomic)|start\s+transaction|(?:commit|rollback)(?!\s+prepared)|end|abort|savepoint|release)\b/;
/** Each leaves the connection in a state that its next user does not expect. */
const NEVER =
  /^(?:xa\b(?!\s+recover)|prepare\s+transaction\b|set\b.*(?<![^@]@)\bautocommit\s*(?::?=|to\b)(?!\s*(?:1|on|true)\s*(?:,|$)))/s;
const READ =
  /^(?:select|values|table|show|describe|desc|set(?!\s+statement)|declare|fetch|move|close)\b/;
const DATA_CHANGE =
  /\b(?:insert|replace|merge)\s+(?:or\s+\w+\s+)?into\b|\bdelete\b|(?<!\b(?:for|key)\s+)\bupdate\b/;
/** SQLite's pragmas that only report, though they take an argument; and those that act without one. */
const PRAGMA_QUERY =
  /\b(?:table_(?:x?info|list)|index_(?:x?info|list)|foreign_key_(?:list|check)|(?:integrity|quick)_check)\b/;
const PRAGMA_ACTION = /[=(]|\b(?:optimize|incremental_vacuum)\b/;

const MAY_SET = /^(?:set|reset|use|call|do|execute)\b/;
const SETS_CONFIG = /set_config/i;
const FROM_TABLE = /\bfrom\s+[^\s(]+(?:\s|$)/i;

/** The statements of a text, in lower case and from their first word on. */
export function statementsOf(sql: string, grammar: Grammar): string[] {
  const statements: string[] = [];
  let body: string[] | undefined;
  for (const part of grammar.blank(sql).toLowerCase().split(';')) {
    const statement = part.replace(/^[\s(]+/, '');
    if (statement === '') continue;
    if (!body && !grammar.compound.test(statement)) {
      statements.push(statement);
      continue;
    }
    (body ??= []).push(statement);
    if (!grammar.bodyEnd?.test(statement)) continue;
    statements.push(body.join(';'));
    body = undefined;
  }
  return body ? [...statements, body.join(';')] : statements;
}

/**
 * Judges an application's SQL by its words, for routing, and for read-only units that have no
 * database to enforce it. Throws for SQL that would begin or end a transaction beyond its own text.
 */
export function kindOf(sql: string, grammar: Grammar): StatementKind {
  const plain = plainKindOf(sql);
  if (plain) return plain;
  const statements = statementsOf(sql, grammar);
  if (hasOwnTransactions(statements)) return 'script';
  return statements.some(changesData) ? 'write' : 'read';
}

/** For one SELECT, INSERT, UPDATE or DELETE, which needs no closer look. */
export function plainKindOf(sql: string): 'read' | 'write' | undefined {
  const plain = PLAIN.exec(sql);
  if (!plain || sql.includes(';')) return undefined;
  return plain[1] === undefined ? 'write' : 'read';
}

/**
 * Whether the SQL may change a setting of its session, such as `search_path`. A query that reads no
 * table counts, since it is how a function is called for its effect.
 */
export function mayChangeSettings(sql: string, grammar: Grammar): boolean {
  if (SETS_CONFIG.test(sql)) return true;
  const plain = plainKindOf(sql);
  if (plain) return plain === 'read' && onlyCalls(sql);
  return statementsOf(sql, grammar).some(
    (statement) =>
      MAY_SET.test(statement) || (statement.startsWith('select') && onlyCalls(statement)),
  );
}

function onlyCalls(select: string): boolean {
  return select.includes('(') && !FROM_TABLE.test(select);
}

export function scriptInTransaction(): InvalidArgumentError {
  return new InvalidArgumentError(
    "This SQL begins or ends a transaction, which would end the unit's. " +
      'Run it outside any unit, or take its BEGIN, COMMIT and ROLLBACK out.',
  );
}

/** In upper case, for a message. */
export function firstWord(statement: string): string {
  return statement.replace(/\W.*/s, '').toUpperCase();
}

function hasOwnTransactions(statements: readonly string[]): boolean {
  let found = false;
  let opening: string | undefined;
  for (const statement of statements) {
    if (NEVER.test(statement)) throw refusal(statement);
    if (!CONTROL.test(statement)) continue;
    found = true;
    if (OPENS.test(statement)) opening = statement;
    else if (opening === undefined) throw refusal(statement);
    else if (CLOSES.test(statement)) opening = undefined;
  }
  if (opening !== undefined) throw refusal(opening, ': it would have left a transaction open');
  return found;
}

function refusal(statement: string, why = ''): InvalidArgumentError {
  const what = statement.startsWith('set') ? 'SET autocommit' : firstWord(statement);
  return new InvalidArgumentError(
    `${what} cannot be sent through uow.db, whose transactions the unit of work controls${why}. ` +
      'Use uow.run() or uow.db.transaction().',
  );
}

function changesData(statement: string): boolean {
  if (statement.startsWith('pragma'))
    return PRAGMA_ACTION.test(statement) && !PRAGMA_QUERY.test(statement);
  if (statement.startsWith('explain') && !/\banaly[sz]e\b/.test(statement)) return false;
  if (/^(?:with|explain)\b/.test(statement)) return DATA_CHANGE.test(statement);
  return !READ.test(statement);
}
