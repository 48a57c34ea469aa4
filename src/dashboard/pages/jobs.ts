import { JOB_STATES, listJobs } from '../../infra/inspection/job-list.js';
import { unlessMissing } from '../../infra/stores/unless-missing.js';
import { entries, jobEntry } from '../views/entries.js';
import { PAGE_SIZE } from '../views/events.js';
import { html } from '../views/html.js';
import { empty, field, filters } from '../views/parts.js';
import type { Page, Visit } from '../visit.js';

export async function jobsPage(visit: Visit): Promise<Page> {
  const { query, session, href } = visit;
  const search = { name: query.text('name'), key: query.text('key') };
  const state = query.oneOf('state', JOB_STATES);
  const found = await unlessMissing(() => listJobs(session, { ...search, state }, PAGE_SIZE + 1));

  const choices = [undefined, ...JOB_STATES].map(
    (each) =>
      html`<a
        href="${href('/jobs', { ...search, state: each })}"
        aria-current="${String(each === state)}"
        >${each ?? 'all'}</a
      >`,
  );
  const fields = [field('Name', 'name', search.name), field('Key', 'key', search.key)];
  const jobs = found?.slice(0, PAGE_SIZE) ?? [];
  const none = found
    ? empty('No such jobs', 'A job that has finished leaves no trace.')
    : empty('This database has no table for jobs', html`<code>aftercommit migrate</code> adds it.`);
  const body = html`<header>
      <h1>Jobs</h1>
      <nav class="choices" aria-label="State">${choices}</nav>
    </header>
    ${filters(visit, '/jobs', fields, { state })}
    ${jobs.length > 0 ? entries(jobs.map((job) => jobEntry(visit, job))) : none}
    ${found?.[PAGE_SIZE] && html`<p class="muted">These are the first ${PAGE_SIZE}. Choose a state, a name or a key for others.</p>`}`;
  return { title: 'Jobs', section: 'Jobs', body };
}
