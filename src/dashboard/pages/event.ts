import { NO_DATA } from '../../infra/inspection/text.js';
import { EVENTS_ONLY } from '../../infra/log/placeholder.js';
import type { EventRow } from '../../infra/stores/records.js';
import { missing } from '../query.js';
import { parkedSection } from '../reads.js';
import { Refusal } from '../refusal.js';
import { aggregateLink } from '../views/events.js';
import { type Content, type Html, html, lines } from '../views/html.js';
import { figure, name, time } from '../views/parts.js';
import type { Page, Visit } from '../visit.js';
import { treeSection } from './tree.js';

const SHOWN_BYTES = 64 * 1024;
/** A search for an old event's relatives starts this far behind it, rather than at the log's end. */
const NEARBY = 10_000;

export async function eventPage(visit: Visit): Promise<Page> {
  const { query, session, href, payloads } = visit;
  const position = query.number('position') ?? missing('position');
  const where = { position, ...EVENTS_ONLY };
  const [event] = await session.select('events', where, { clip: payloads ? SHOWN_BYTES : 0 });
  const [mention] = await session.mentions(where);
  if (!event || !mention)
    throw new Refusal(404, 'The log has no event at this position. It may have been pruned.');

  const { id, type, aggregateType, aggregateId } = event;
  const facts: [string, Content][] = [
    ['Aggregate', aggregateLink(visit, event)],
    ['Version', figure(event.version)],
    ['Recorded', time(event.recordedAt)],
    ['Position', figure(position)],
    ['Schema version', event.schemaVersion],
    ['Id', html`<code>${id}</code>`],
  ];
  const body = html`<header>
      <h1>${name(type)}</h1>
      <div class="actions">
        <a class="button" href="${href('/log', { type })}">Same type</a>
        <a class="button" href="${href('/log', { related: position, through: position + NEARBY })}"
          >Same correlation</a
        >
      </div>
    </header>
    <dl class="card facts">
      ${facts.map(
        ([term, value]) =>
          html`<div>
            <dt>${term}</dt>
            <dd>${value}</dd>
          </div>`,
      )}
    </dl>
    ${await parkedSection(visit, { aggregateType, aggregateId, eventId: id })}
    ${await treeSection(visit, mention)}
    ${payloads ? contents(event) : html`<p class="muted">Its data and metadata are hidden, because <code>payloads</code> is off.</p>`}`;
  return { title: type, section: 'Log', body };
}

function contents({ data, metadata }: EventRow): Html {
  const part = (title: string, stored: string) =>
    html`<section>
      <h2>${title}</h2>
      <pre class="card">${lines(indented(stored))}</pre>
    </section>`;
  return html`<div class="pair">${part('Data', data)}${part('Metadata', metadata)}</div>`;
}

function indented(stored: string): string {
  if (stored === NO_DATA) return 'None.';
  if (stored === '') return 'Too large to show. `aftercommit events --json` prints it whole.';
  try {
    const text = JSON.stringify(JSON.parse(stored), null, 2);
    // Deep nesting is mostly indentation.
    return text.length > 4 * SHOWN_BYTES ? stored : text;
  } catch {
    return stored;
  }
}
