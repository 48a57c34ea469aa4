import type { Grammar } from '../sql/statement-kind.js';

const OPAQUE = /'[^']*'|"[^"]*"|`[^`]*`|\[[^\]]*\]|--[^\n]*|\/\*.*?\*\//gs;

export const GRAMMAR: Grammar = {
  blank: (sql) => sql.replace(OPAQUE, ' '),
  compound: /^(?:explain\s+(?:query\s+plan\s+)?)?create\s+(?:temp(?:orary)?\s+)?trigger\b/,
  bodyEnd: /^end\b/,
};
