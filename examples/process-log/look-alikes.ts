import { quote } from './input-error.js';
import type { Log } from './read-log.js';

/** Names count exactly as written. This warns, once each, of those that may be slips for another. */
export function lookAlikes(log: Log): string[] {
  const cases = [...log].map(([name, rows]) => ({ name, line: rows[0]?.line }));
  const activities = [...log.values()]
    .flat()
    .map(({ activity, line }) => ({ name: activity, line }));

  return [cases, activities].flatMap((uses) => {
    const spellings = new Map<string, string[]>();
    return uses.flatMap(({ name, line = 0 }) => {
      const key = name
        .normalize('NFKC')
        .toLowerCase()
        .replace(/\s+|\.$/g, '');
      const seen = spellings.get(key) ?? [];
      if (seen.includes(name)) return [];
      spellings.set(key, [...seen, name]);
      if (seen[0] === undefined) return [];
      return `Line ${line}: ${quote(name)} is counted apart from ${quote(seen[0])}. If they are the same, spell them alike.`;
    });
  });
}
