// Parked events and jobs, each with its error and its buttons.
import type { ListedJob } from '../../infra/inspection/job-list.js';
import type { ListedEvent } from '../../infra/inspection/parked.js';
import { count, maskUrlPasswords } from '../../infra/inspection/text.js';
import { givenKeyOf } from '../../infra/jobs/job-row.js';
import { RECURRING } from '../../infra/stores/job-table.js';
import { withoutProperties } from '../stored-error.js';
import type { Visit } from '../visit.js';
import { button, guardedButton } from './buttons.js';
import { aggregateLink, eventLink, preview } from './events.js';
import { type Content, type Html, html, lines } from './html.js';
import { badge, name, time } from './parts.js';

const HEADLINE_LENGTH = 200;
const TONES = { parked: 'bad', running: 'info', due: 'warn', waiting: 'plain' } as const;

export function parkedEntry(visit: Visit, event: ListedEvent): Html {
  const { subscription, eventId, type, aggregateId, version, attempts } = event;
  const about = {
    params: { name: subscription, id: eventId },
    subject: `${type} of ${aggregateId} for ${subscription}`,
  };
  return entry(
    html`${eventLink(visit, event)} <span class="muted">of</span> ${aggregateLink(visit, event)}`,
    html`Version ${version} · ${name(subscription)} gave up after ${count(attempts, 'attempt')} ·
      <code>${eventId}</code>`,
    failure(visit, event.error),
    [
      button(visit, { ...about, action: '/retry-event', label: 'Retry' }),
      guardedButton(
        visit,
        { ...about, action: '/skip-event', label: 'Skip' },
        `${subscription} will never get this event. Those behind it go on.`,
      ),
    ],
  );
}

export function jobEntry(visit: Visit, job: ListedJob): Html {
  const { id, key, state, attempts, error } = job;
  const label = key === RECURRING ? '(recurring)' : givenKeyOf(job);
  const about = { params: { name: job.name, key, id }, subject: `${job.name} ${label ?? id}` };
  return entry(
    html`<strong>${name(job.name)}</strong> ${name(label ?? '')} ${badge(TONES[state], state)}`,
    html`${state === 'waiting' ? 'Runs at' : 'Due since'} ${time(job.runAt ?? job.dueAt)} ·
      ${attempts > 0 && `${count(attempts, 'attempt')} · `} <code>${id}</code>`,
    [visit.payloads && preview(job.data), error !== null && failure(visit, error)],
    [
      state === 'parked' && button(visit, { ...about, action: '/retry-job', label: 'Retry' }),
      guardedButton(
        visit,
        { ...about, action: '/cancel-job', label: 'Cancel' },
        key === RECURRING
          ? 'This drops the schedule, until a process that defines it starts.'
          : 'This job will be dropped, with its data.',
      ),
    ],
  );
}

export function entries(items: readonly Html[]): Html {
  return html`<ul class="card entries">
    ${items}
  </ul>`;
}

function entry(title: Html, facts: Html, details: Content, buttons: Content): Html {
  return html`<li>
    <div>${title}<small>${facts}</small></div>
    <div class="details">${details}</div>
    <div class="actions">${buttons}</div>
  </li>`;
}

function failure({ payloads }: Visit, error: string): Html {
  const text = maskUrlPasswords(payloads ? error : withoutProperties(error));
  const headline = text.split('\n', 1).join().slice(0, HEADLINE_LENGTH);
  return html`<details class="error">
    <summary>${headline || 'No message'}</summary>
    <pre>${lines(text)}</pre>
  </details>`;
}
