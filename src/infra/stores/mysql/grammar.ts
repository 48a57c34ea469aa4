import { InvalidArgumentError } from '../../../domain/errors.js';
import { ReadOnlyError } from '../../support/errors.js';
import {
  firstWord,
  type Grammar,
  plainKindOf,
  scriptInTransaction,
  statementsOf,
} from '../sql/statement-kind.js';

/** The server runs what stands in a comment that opens with `!`, so only its two marks are skipped. */
const OPAQUE =
  /'[^'\\]*(?:\\.[^'\\]*)*'|"[^"\\]*(?:\\.[^"\\]*)*"|`[^`]*`|(?:--(?=\s)|#)[^\n]*|\/\*M?!\d*|\/\*.*?\*\/|\*\/(?!\*)/gs;

const DEFINITION = String.raw`(?:create|alter)\s+(?:or\s+replace\s+)?(?:definer\b.*?)?(?:aggregate\s+)?\b(?:procedure|function|trigger|event|package)\b`;
/** MariaDB runs these outside stored programs too. */
const BLOCK = /^(?:\w+\s*:\s*)?(?:begin\s+not\s+atomic|if|case|loop|while|repeat|for)\b/;
/** What a statement can follow inside a block. */
const INSIDE_BLOCK =
  /;|\bhandler\s+for\s+(?:(?:not\s+found|sqlstate(?:\s+value)?|\w+)\s*,\s*)*(?:not\s+found|sqlstate(?:\s+value)?|\w+)|\b(?:begin(?:\s+not\s+atomic)?|then|else|do|loop|repeat)\b/;
const ENDS_TRANSACTION =
  /^(?:start\s+transaction\b|(?:commit|rollback)(?:\s+work)?(?:\s+and\s+(?:no\s+)?chain)?\s*$)/;
const COMMITS_IMPLICITLY =
  /^(?:(?:create|drop)(?!\s+(?:or\s+replace\s+)?temporary|\s+prepare)|alter|analyze\s+(?:\w+\s+)?table|cache\s+index|check\s+(?:table|view)|flush|grant|install|load\s+index|lock|optimize|rename|repair|reset|revoke|set\s+password|(?:start|stop)\s+(?:slave|replica)|truncate(?!\s*\()|uninstall)\b/;

export const GRAMMAR: Grammar = {
  blank: (sql) => sql.replace(OPAQUE, ' '),
  compound: new RegExp(`^${DEFINITION}|${BLOCK.source}`, 's'),
};

/** Refuses what would end the running transaction, which the server does without a word. */
export function assertTransactional(sql: string, readOnly: boolean): void {
  if (plainKindOf(sql)) return;
  for (const outer of statementsOf(sql, GRAMMAR)) {
    for (const part of BLOCK.test(outer) ? outer.split(INSIDE_BLOCK) : [outer]) {
      const statement = part.trimStart();
      if (ENDS_TRANSACTION.test(statement)) throw scriptInTransaction();
      if (!COMMITS_IMPLICITLY.test(statement)) continue;
      const what = firstWord(statement);
      if (readOnly) throw new ReadOnlyError(`Cannot run ${what}: the unit is read-only.`);
      throw new InvalidArgumentError(
        `MySQL would commit the unit's transaction before ${what}. Run it outside any unit.`,
      );
    }
  }
}
