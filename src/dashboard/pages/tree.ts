import { type Node, type Tree, treeOf } from '../../infra/inspection/causation.js';
import type { EventRow, Mention } from '../../infra/stores/records.js';
import { aggregateLink, eventLink } from '../views/events.js';
import { type Content, type Html, html } from '../views/html.js';
import { badge, figure, pager, time } from '../views/parts.js';
import { endOfLog, type Visit } from '../visit.js';

/** The most causes, and the most effects, on one page. */
const SIZE = 100;
/** Deeper events are not indented further, or a long chain would leave the screen. */
const MAX_INDENT = 8;

/** The links that search further carry what has been found, so that each page's work is bounded. */
export async function treeSection(visit: Visit, event: Mention): Promise<Html> {
  const { query, session } = visit;
  const [before, after] = [query.number('before'), query.number('after')];
  const found = await session.mentions({ position: { in: query.numbers('found', 2 * SIZE + 1) } });
  const end = await endOfLog(visit);
  const tree = await treeOf(session, event, end, { size: SIZE, found, before, after });
  const positions = positionsIn(tree.root);
  const rows = await session.select('events', { position: { in: positions } }, { clip: 0 });
  const byPosition = new Map(rows.map((row) => [row.position, row]));

  function branch({ position, effects }: Node, depth: number): Html {
    const row = byPosition.get(position);
    const below = effects.map((effect) => branch(effect, depth + 1));
    return html`<li>
      <div>${row ? line(visit, row, position === event.position) : 'Pruned just now'}</div>
      ${
        below.length > 0 &&
        html`<ul class="${depth >= MAX_INDENT && 'flat'}">
          ${below}
        </ul>`
      }
    </li>`;
  }

  const causes = positions.indexOf(event.position);
  const effectsAreFull = positions.length - causes > SIZE;
  const state = { position: event.position, before: tree.before ?? 0, after: tree.after ?? end };
  const further = (kept: readonly number[]) =>
    visit.href('/event', { ...state, found: kept.join('-') });
  return html`<section>
    <h2>Causes and effects</h2>
    <div class="card tree">
      ${causeNote(visit, tree, causes === SIZE)}
      <ul>
        ${branch(tree.root, 0)}
      </ul>
      ${effectNote(tree, end, effectsAreFull)}
    </div>
    ${pager([
      tree.before !== undefined && causes < SIZE && ['Search further back', further(positions)],
      tree.after !== undefined &&
        (effectsAreFull
          ? ['Next effects', further(positions.slice(0, causes))]
          : ['Search for later effects', further(positions)]),
    ])}
  </section>`;
}

/** Depth first, so the causes come before the event, and its effects after it. */
function positionsIn({ position, effects }: Node): number[] {
  return [position, ...effects.flatMap(positionsIn)];
}

function line(visit: Visit, row: EventRow, isCurrent: boolean): Html {
  return html`${eventLink(visit, row)} <span class="muted">of</span> ${aggregateLink(visit, row)}
    ${isCurrent && badge('info', 'This event')}
    <small>Version ${figure(row.version)} · ${time(row.recordedAt)}</small>`;
}

function effectNote({ after }: Tree, end: number, isFull: boolean): Content {
  if (after === undefined) return undefined;
  const searched = `Searched for effects up to position ${figure(after)} of ${figure(end)}.`;
  const advice = isFull && 'The page is full. Open an effect to see all of its own.';
  return html`<p class="muted">${searched} ${advice}</p>`;
}

function causeNote({ payloads }: Visit, { unknownCause, before }: Tree, isFull: boolean): Content {
  if (unknownCause === undefined) return undefined;
  if (isFull)
    return html`<p class="muted">The chain goes on. Open its first event to see more.</p>`;
  // An application may state any cause, so it is metadata like the rest.
  const cause = payloads ? html`<code>${unknownCause.slice(0, 200)}</code>` : 'something';
  const where =
    before === undefined
      ? ', such as a job or a pruned event'
      : ` after position ${figure(before)}`;
  return html`<p class="muted">Caused by ${cause} that is not in the log${where}.</p>`;
}
