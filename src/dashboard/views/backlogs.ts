// The overview's tables.
import type { JobSummary } from '../../infra/inspection/jobs.js';
import type { Summary } from '../../infra/inspection/summary.js';
import { duration } from '../../infra/inspection/text.js';
import type { Visit } from '../visit.js';
import { type Content, type Html, html } from './html.js';
import { badge, type Column, figure, name, table } from './parts.js';

const NONE = html`<span class="muted">–</span>`;

const PROCESSES: Column<Summary | JobSummary> = {
  heading: 'Processes',
  kind: 'number',
  cell: ({ owners }) =>
    html`<span title="${owners.map(({ id }) => id).join(', ')}">${amount(owners.length)}</span>`,
};

export function subscriptionTable(
  { href }: Visit,
  heading: string,
  rows: readonly Summary[],
): Html {
  return backlogTable<Summary>(rows, [
    { heading, kind: 'lead', cell: titleOf },
    { heading: 'State', kind: 'wide', cell: stateOf },
    { heading: 'Backlog', kind: 'number', cell: backlogOf },
    {
      heading: 'Oldest',
      kind: 'number',
      cell: (row) => [ageOf(row), !row.exact && row.oldestAge !== null && '+'],
    },
    {
      heading: 'Parked',
      kind: 'number',
      cell: (row) => parkedOf(row, href('/parked', { subscription: row.name })),
    },
    PROCESSES,
  ]);
}

export function jobTable({ href }: Visit, rows: readonly JobSummary[]): Html {
  const link = (row: JobSummary) =>
    html`<a class="strong" href="${href('/jobs', { name: row.name })}">${name(row.name)}</a>
      <small>${figure(row.waiting)} waiting, ${figure(row.running)} running</small>`;
  return backlogTable<JobSummary>(rows, [
    { heading: 'Job', kind: 'lead', cell: link },
    { heading: 'State', kind: 'wide', cell: jobStateOf },
    { heading: 'Due', kind: 'number', cell: (row) => amount(row.due) },
    { heading: 'Oldest', kind: 'number', cell: ageOf },
    {
      heading: 'Parked',
      kind: 'number',
      cell: (row) => parkedOf(row, href('/parked', { job: row.name })),
    },
    PROCESSES,
  ]);
}

function backlogTable<Row>(rows: readonly Row[], columns: Column<Row>[]): Html {
  return html`<section class="backlogs">${table(columns, rows)}</section>`;
}

function titleOf(row: Summary): Html {
  return html`<strong>${name(row.name)}</strong
    >${row.projection && html`<small>Version ${row.projection.version}</small>`}`;
}

function stateOf({ parked, stuck, owners, backlog, exact, projection }: Summary): Content {
  const { done = 0, total = 0 } = projection?.rebuild ?? {};
  const states = [
    parked > 0 && badge('bad', 'Parked'),
    stuck.length > 0 && badge('warn', 'Stuck'),
    owners.length === 0 && badge(backlog > 0 || !exact ? 'warn' : 'plain', 'Not running'),
    total > 0 &&
      html`${badge('info', `Rebuilding, ${Math.floor((100 * done) / total)}%`)}
        <progress
          value="${done}"
          max="${total}"
          aria-label="Rebuild"
          title="At position ${figure(done)} of ${figure(total)}"
        ></progress>`,
  ];
  if (states.some(Boolean)) return states;
  return backlog > 0 || !exact ? badge('info', 'Working') : badge('good', 'Up to date');
}

function jobStateOf({ parked, owners, due, running }: JobSummary): Content {
  const states = [
    parked > 0 && badge('bad', 'Parked'),
    owners.length === 0 && badge(due > 0 ? 'warn' : 'plain', 'Not running'),
  ];
  if (states.some(Boolean)) return states;
  return due + running > 0 ? badge('info', 'Working') : badge('good', 'Up to date');
}

function backlogOf({ backlog, exact, lag }: Summary): Content {
  if (exact) return amount(backlog);
  return html`<span title="Counting stopped here.">${figure(backlog)}+</span
    >${lag > backlog && html`<small>${figure(lag)} to read</small>`}`;
}

function ageOf({ oldestAge }: Summary | JobSummary): Content {
  return oldestAge === null ? NONE : duration(oldestAge);
}

function parkedOf(row: Summary | JobSummary, href: string): Content {
  if (row.parked === 0) return amount(0);
  const text = figure(row.parked);
  return html`<a class="strong alarm" href="${href}" aria-label="${text} parked in ${row.name}"
    >${text}</a
  >`;
}

function amount(value: number): Content {
  return value === 0 ? html`<span class="muted">0</span>` : figure(value);
}
