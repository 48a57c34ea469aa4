import { missing } from '../query.js';
import { parkedSection } from '../reads.js';
import { Refusal } from '../refusal.js';
import { clipFor, eventColumns, PAGE_SIZE } from '../views/events.js';
import { html } from '../views/html.js';
import { name, pager, table } from '../views/parts.js';
import { endOfLog, type Page, type Visit } from '../visit.js';

export async function aggregatePage(visit: Visit): Promise<Page> {
  const { query, session, href } = visit;
  const type = query.text('type') ?? missing('type');
  const id = query.text('id') ?? missing('id');
  const through = query.number('through');
  const stream = { aggregateType: type, aggregateId: id };
  // On a server, this gives the newest events the positions that their links need.
  await endOfLog(visit);
  const found = await session.select(
    'events',
    { ...stream, version: { lte: through } },
    { orderBy: 'version', descending: true, limit: PAGE_SIZE + 1, clip: clipFor(visit) },
  );
  if (found.length === 0)
    throw new Refusal(
      404,
      'The log has no such events: none were stored, or they have been pruned.',
    );

  const older = found[PAGE_SIZE];
  const columns = eventColumns(visit).filter(({ heading }) => heading !== 'Aggregate');
  const body = html`<header>
      <h1><span class="muted">${name(type)}</span> ${name(id)}</h1>
      <a class="button" href="${href('/log', { aggregateType: type, aggregate: id, live: 'on' })}"
        >Follow live</a
      >
    </header>
    ${await parkedSection(visit, stream)}
    <section>
      <h2>History, newest first</h2>
      ${table(columns, found.slice(0, PAGE_SIZE))}
      ${pager([
        through !== undefined && ['Newest', href('/aggregate', { type, id })],
        older !== undefined && ['Older', href('/aggregate', { type, id, through: older.version })],
      ])}
    </section>`;
  return { title: `${type} ${id}`, section: 'Log', body };
}
