// Calls to the server, as short lines for a person to read.
import { world } from './scheduler.js';
import type { Answer } from './server/server.js';

const MAX_ITEMS = 4;
/** Of a row in an answer, these say enough. */
const TELLING = new Set(
  'aggregateId version position partition owner id key role attempts retryAt runAt dueIn taken'.split(
    ' ',
  ),
);

export function describeCall(
  about: readonly unknown[],
  answer: Answer | undefined,
  fault: string | undefined,
): string {
  const outcome =
    answer && ('error' in answer ? (answer.error as Error).name : show(answer.value, true));
  const call = about.map((part) => show(part, false)).join(' ');
  return `  ${call}${outcome ? ` -> ${outcome}` : ''}${fault ? `  [${fault}]` : ''}`;
}

function show(value: unknown, brief: boolean): string {
  if (value === undefined) return '';
  // A time reads better as the trace's own.
  if (typeof value === 'number' && Math.abs(value - world.epoch) < 1e6)
    return `t${value - world.epoch}`;
  if (typeof value === 'string') return shorten(value);
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  if (Array.isArray(value)) {
    const items = Object.values(value) as unknown[];
    const rest = items.length > MAX_ITEMS ? [`and ${items.length - MAX_ITEMS} more`] : [];
    return `[${[...items.slice(0, MAX_ITEMS).map((item) => show(item, true)), ...rest].join(', ')}]`;
  }
  const fields = Object.entries(value).filter(
    ([name, field]) => field !== undefined && (!brief || TELLING.has(name)),
  );
  return `{${fields.map(([name, field]) => `${name}: ${show(field, false)}`).join(', ')}}`;
}

export function shorten(text: string): string {
  return text
    .replace(/[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{8}([\da-f]{4})/g, '#$1')
    .replace(/:1:([\da-f]{3})[\da-f]{9}-[\w.]+/g, '/$1')
    .replace(/aftercommit:(?:note:)?(?:[\da-f]{24})?/g, '')
    .split('\n', 1)[0]!
    .slice(0, 100);
}
