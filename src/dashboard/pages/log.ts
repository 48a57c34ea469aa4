import { latestEvents } from '../../infra/inspection/latest.js';
import { type Criteria, linkIn } from '../../infra/inspection/search.js';
import { invalid, missing } from '../query.js';
import { Refusal } from '../refusal.js';
import { aggregateLink, clipFor, eventColumns, PAGE_SIZE } from '../views/events.js';
import { type Content, type Html, html } from '../views/html.js';
import { empty, field, figure, filters, pager, table, tableRows } from '../views/parts.js';
import { endOfLog, type Page, type Visit } from '../visit.js';

type Search = ReturnType<typeof searchOf>;

export async function logPage(visit: Visit): Promise<Page> {
  const { query, href } = visit;
  const search = searchOf(visit);
  const live = query.oneOf('live', ['on']) !== undefined;
  const through = live ? undefined : query.number('through');
  const end = Math.min(await endOfLog(visit), through ?? Infinity);
  const { events, rest } = await read(visit, search, 0, end);

  const full = events.length === PAGE_SIZE;
  const listing = table(eventColumns(visit), events);
  const body = html`<header>
      <h1>Log</h1>
      <div class="actions">
        ${live && html`<span id="tail-state" class="badge good" role="status">Live</span>`}
        <a class="button" href="${href('/log', { ...search, live: live ? undefined : 'on' })}"
          >${live ? 'Stop following' : 'Follow live'}</a
        >
      </div>
    </header>
    ${form(visit, search, live)} ${hints(visit, search)}
    ${
      live
        ? html`<div id="tail" data-next="${href('/tail', { ...search, after: end })}">
              ${listing}
            </div>
            <script type="module" src="${href('/tail.js')}"></script>`
        : events.length > 0
          ? listing
          : empty(rest === undefined ? 'No events' : 'No events in this part of the log')
    }
    ${(rest ?? through) !== undefined && !full && html`<p class="muted">Searched positions ${figure((rest ?? 0) + 1)} to ${figure(end)}.</p>`}
    ${
      !live &&
      pager([
        through !== undefined && ['Newest', href('/log', search)],
        rest !== undefined && [
          full ? 'Older' : 'Search further back',
          href('/log', { ...search, through: rest }),
        ],
      ])
    }`;
  return { title: 'Log', section: 'Log', body };
}

/** The rows to put on top of a live log, and where to ask next. */
export async function tail(visit: Visit): Promise<Html> {
  const search = searchOf(visit);
  const after = visit.query.number('after') ?? missing('after');
  const end = await endOfLog(visit);
  const { events, rest } = await read(visit, search, after, end);
  const columns = eventColumns(visit);
  const gap =
    rest !== undefined &&
    html`<tr>
      <td class="wide gap" colspan="${columns.length}">
        More came than can be shown.
        <a href="${visit.href('/log', { ...search, through: rest })}">See those between</a>
      </td>
    </tr>`;
  return html`<table data-next="${visit.href('/tail', { ...search, after: end })}">
    <tbody>
      ${tableRows(columns, events)}${gap}
    </tbody>
  </table>`;
}

function searchOf({ query, payloads }: Visit) {
  const correlation = query.text('correlation');
  // Being able to guess at metadata is being able to read it.
  if (correlation !== undefined && !payloads)
    throw invalid('correlation', 'searches metadata, which this dashboard does not show');
  return {
    type: query.text('type'),
    aggregateType: query.text('aggregateType'),
    aggregate: query.text('aggregate'),
    id: query.id('id'),
    correlation,
    /** The position of an event, which stands for its correlation id without giving that away. */
    related: query.number('related'),
  };
}

async function read(visit: Visit, search: Search, gt: number, lte: number) {
  const { type, aggregateType, aggregate: aggregateId, id } = search;
  const criteria: Criteria = {
    columns: { type, aggregateType, aggregateId, id },
    correlationId: search.correlation ?? (await correlationAt(visit, search.related)),
  };
  const wanted = { count: PAGE_SIZE, clip: clipFor(visit) };
  return latestEvents(visit.session, criteria, { gt, lte }, wanted);
}

async function correlationAt({ session }: Visit, position: number | undefined) {
  if (position === undefined) return undefined;
  const [event] = await session.mentions({ position });
  const id = event && linkIn(event.metadata, 'correlationId');
  if (id !== undefined) return id;
  throw new Refusal(404, 'The log has no event with a correlation id at that position.');
}

function form(visit: Visit, search: Search, live: boolean): Html {
  const fields = [
    field('Event type', 'type', search.type),
    field('Aggregate type', 'aggregateType', search.aggregateType),
    field('Aggregate id', 'aggregate', search.aggregate),
    field('Event id', 'id', search.id),
    visit.payloads &&
      search.related === undefined &&
      field('Correlation id', 'correlation', search.correlation),
  ];
  return filters(visit, '/log', fields, { related: search.related, live: live ? 'on' : undefined });
}

function hints(visit: Visit, { aggregateType, aggregate: aggregateId, related }: Search): Content {
  return [
    related !== undefined &&
      html`<p>
        Events that share the correlation id of
        <a href="${visit.href('/event', { position: related })}">position ${figure(related)}</a>.
      </p>`,
    aggregateType !== undefined &&
      aggregateId !== undefined &&
      html`<p>
        The whole history, with no searching:
        ${aggregateLink(visit, { aggregateType, aggregateId })}
      </p>`,
  ];
}
