import type { Grammar } from '../sql/statement-kind.js';

const OPAQUE =
  /(?<![\w$])e'[^'\\]*(?:(?:\\.|'')[^'\\]*)*'|'[^']*'|"[^"]*"|(?<![\w$])(\$(?:[a-z_\x80-\uffff][\w\x80-\uffff]*)?\$).*?\1|--[^\n\r]*|\/\*/gis;
const COMMENT_MARK = /\/\*|\*\//g;

export const GRAMMAR: Grammar = {
  blank(sql) {
    let words = '';
    let from = (OPAQUE.lastIndex = 0);
    for (let match = OPAQUE.exec(sql); match; match = OPAQUE.exec(sql)) {
      words += `${sql.slice(from, match.index)} `;
      if (match[0] === '/*') OPAQUE.lastIndex = endOfComment(sql, OPAQUE.lastIndex);
      from = OPAQUE.lastIndex;
    }
    return words + sql.slice(from);
  },
  compound: /^create\b.*\bbegin\s+atomic\b(?!\s+end\b)/s,
  bodyEnd: /^end\b/,
};

/** Comments nest, which no regular expression can follow. */
function endOfComment(sql: string, inside: number): number {
  COMMENT_MARK.lastIndex = inside;
  for (let depth = 1; depth > 0;) {
    const mark = COMMENT_MARK.exec(sql);
    if (!mark) return sql.length;
    depth += mark[0] === '/*' ? 1 : -1;
  }
  return COMMENT_MARK.lastIndex;
}
