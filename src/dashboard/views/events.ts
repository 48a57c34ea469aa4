import { NO_DATA } from '../../infra/inspection/text.js';
import type { EventRow } from '../../infra/stores/records.js';
import type { Visit } from '../visit.js';
import { type Html, html } from './html.js';
import { type Column, figure, name, time } from './parts.js';

export const PAGE_SIZE = 50;
const LISTED_BYTES = 4096;
const PREVIEW_LENGTH = 160;

/** What to ask of the store for a list. Without `payloads`, they are not even read. */
export function clipFor({ payloads }: Visit): number {
  return payloads ? LISTED_BYTES : 0;
}

export function eventLink(
  { href }: Visit,
  { position, type }: Pick<EventRow, 'position' | 'type'>,
): Html {
  // On a server, an event has no position for a moment after its commit.
  if (position === null) return html`<strong>${name(type)}</strong>`;
  return html`<a class="strong" href="${href('/event', { position })}">${name(type)}</a>`;
}

export function aggregateLink(
  { href }: Visit,
  { aggregateType: type, aggregateId: id }: Pick<EventRow, 'aggregateType' | 'aggregateId'>,
): Html {
  return html`<a href="${href('/aggregate', { type, id })}">${name(type)} ${name(id)}</a>`;
}

export function eventColumns(visit: Visit): Column<EventRow>[] {
  return [
    {
      heading: 'Event',
      kind: 'lead',
      cell: (row) => [eventLink(visit, row), visit.payloads && preview(row.data)],
    },
    { heading: 'Aggregate', kind: 'wide', cell: (row) => aggregateLink(visit, row) },
    { heading: 'Version', kind: 'number', cell: (row) => figure(row.version) },
    {
      heading: 'Position',
      kind: 'number',
      cell: (row) => row.position !== null && figure(row.position),
    },
    { heading: 'Recorded', cell: (row) => time(row.recordedAt) },
  ];
}

/** The start of stored data, which comes empty if it is large. */
export function preview(data: string): Html | false {
  if (data === '') return html`<small>Its data is too large for a list.</small>`;
  const start = data.length > PREVIEW_LENGTH ? `${data.slice(0, PREVIEW_LENGTH)}…` : data;
  return data !== NO_DATA && html`<code class="preview">${start}</code>`;
}
