import { listJobs } from '../../infra/inspection/job-list.js';
import { countParked, listParked, readOutlines } from '../../infra/inspection/parked.js';
import { count } from '../../infra/inspection/text.js';
import type { Params } from '../mount.js';
import { jobSummaries } from '../reads.js';
import { Refusal } from '../refusal.js';
import { guardedButton } from '../views/buttons.js';
import { entries, jobEntry, parkedEntry } from '../views/entries.js';
import { PAGE_SIZE } from '../views/events.js';
import { type Html, html } from '../views/html.js';
import { badge, empty, field, filters, name, pager } from '../views/parts.js';
import type { Page, Visit } from '../visit.js';

/** So many groups show their entries. The others are a link. */
const OPEN_GROUPS = 10;

/** What one subscription, or one name of jobs, has parked. */
interface Group {
  readonly name: string;
  readonly noun: 'event' | 'job';
  readonly size: number;
  /** Those of its own page. */
  readonly params: Params;
  /** Each with what the next page would start behind. */
  list(limit: number): Promise<{ entry: Html; cursor: Params }[]>;
}

export async function parkedPage(visit: Visit): Promise<Page> {
  const { query } = visit;
  const [subscription, job] = [query.text('subscription'), query.text('job')];
  const search = { type: query.text('type'), aggregate: query.text('aggregate') };
  const searching = Boolean(search.type ?? search.aggregate);
  const groups = [
    ...(job === undefined ? await eventGroups(visit, subscription, search) : []),
    ...(subscription === undefined && !searching ? await jobGroups(visit, job) : []),
  ].filter(({ size }) => size > 0);

  const limit = Math.floor(PAGE_SIZE / Math.min(groups.length, OPEN_GROUPS));
  const sections: Html[] = [];
  for (const [index, group] of groups.entries())
    sections.push(await section(visit, group, index < OPEN_GROUPS ? limit : 0, searching));
  const fields = [
    field('Event type', 'type', search.type),
    field('Aggregate id', 'aggregate', search.aggregate),
  ];
  const only = subscription ?? job;
  const body = html`<h1>Parked${only !== undefined && html` in ${name(only)}`}</h1>
    ${(searching || groups[0]?.noun === 'event') && filters(visit, '/parked', fields, { subscription })}
    ${sections}
    ${groups.length === 0 && (searching ? empty('No parked event matches') : empty('Nothing is parked', 'An event or a job comes here when it has used up its attempts.'))}`;
  return { title: 'Parked', section: 'Parked', body };
}

async function eventGroups(
  visit: Visit,
  only: string | undefined,
  search: { type: string | undefined; aggregate: string | undefined },
): Promise<Group[]> {
  const { session, query } = visit;
  const where = { eventType: search.type, aggregateId: search.aggregate };
  const position = { gt: query.number('after') };
  const outlines = (await readOutlines(session)).filter(
    (each) => each.name === (only ?? each.name),
  );
  if (only !== undefined && outlines.length === 0)
    throw new Refusal(404, 'There is no subscription or projection of that name.');
  const groups: Group[] = [];
  for (const outline of outlines) {
    groups.push({
      name: outline.name,
      noun: 'event',
      size: await countParked(session, outline, where),
      params: { subscription: outline.name, ...search },
      list: async (limit) =>
        (await listParked(session, outline, { ...where, position }, limit)).map((event) => ({
          entry: parkedEntry(visit, event),
          cursor: { after: event.position },
        })),
    });
  }
  return groups;
}

async function jobGroups(visit: Visit, only: string | undefined): Promise<Group[]> {
  const criteria = { state: 'parked', afterId: visit.query.id('afterJob') } as const;
  const summaries = (await jobSummaries(visit)).filter((each) => each.name === (only ?? each.name));
  return summaries.map(({ name, parked }) => ({
    name,
    noun: 'job',
    size: parked,
    params: { job: name },
    list: async (limit) =>
      (await listJobs(visit.session, { ...criteria, name }, limit)).map((job) => ({
        entry: jobEntry(visit, job),
        cursor: { afterJob: job.id },
      })),
  }));
}

async function section(
  visit: Visit,
  group: Group,
  limit: number,
  searching: boolean,
): Promise<Html> {
  const { noun, size, params } = group;
  const found = limit > 0 ? await group.list(limit + 1) : [];
  const shown = found.slice(0, limit);
  const hasMore = found.length > limit;
  const retryAll = guardedButton(
    visit,
    {
      action: `/retry-${noun}s`,
      params: { name: group.name },
      label: 'Retry all',
      subject: `of ${group.name}`,
    },
    `All ${count(size, noun)} get fresh attempts.`,
  );
  return html`<section>
    <header>
      <h2>
        <a href="${visit.href('/parked', params)}">${name(group.name)}</a>
        ${badge('bad', count(size, noun))}
      </h2>
      <div class="actions">${size > 1 && !searching && retryAll}</div>
    </header>
    ${shown.length > 0 && entries(shown.map(({ entry }) => entry))}
    ${pager([
      shown.length < size && !hasMore && ['From the first', visit.href('/parked', params)],
      hasMore && [`More ${noun}s`, visit.href('/parked', { ...params, ...shown.at(-1)?.cursor })],
    ])}
  </section>`;
}
