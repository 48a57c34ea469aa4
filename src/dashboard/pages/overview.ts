import { readActivity } from '../../infra/inspection/activity.js';
import { jobProblemsOf, problemsOf } from '../../infra/inspection/health.js';
import type { JobSummary } from '../../infra/inspection/jobs.js';
import { readSummaries, type Summary } from '../../infra/inspection/summary.js';
import { count, duration } from '../../infra/inspection/text.js';
import { jobSummaries } from '../reads.js';
import { jobTable, subscriptionTable } from '../views/backlogs.js';
import { chart, type Span, SPANS } from '../views/chart.js';
import { aggregateLink } from '../views/events.js';
import { type Html, html } from '../views/html.js';
import { empty, figure, name, time } from '../views/parts.js';
import { endOfLog, type Page, type Visit } from '../visit.js';

const MAX_FINDINGS = 8;
const SPAN_NAMES = Object.keys(SPANS) as Span[];

export async function overviewPage(visit: Visit): Promise<Page> {
  const { query, session } = visit;
  const asked = query.oneOf('span', SPAN_NAMES);
  const end = await endOfLog(visit);
  const now = Date.now();
  const [last] = await session.select('events', { position: end }, { clip: 0 });
  const quiet = Math.max(0, now - (last?.recordedAt ?? now));
  const span = asked ?? SPAN_NAMES.find((each) => reaches(each, quiet)) ?? 'week';
  const all = await readSummaries(session, end, visit.services.stuckNotes());
  const jobs = await jobSummaries(visit);
  const buckets = await readActivity(session, end, now, SPANS[span]);

  const subscriptions = all.filter(({ projection }) => !projection);
  const projections = all.filter(({ projection }) => projection);
  const { verdict, tone, findings } = healthOf(visit, all, jobs);
  const body = html`<section class="card health ${tone}">
      <div>
        <h1>${verdict}</h1>
        <ul>
          ${findings.slice(0, MAX_FINDINGS).map((finding) => html`<li>${finding}</li>`)}
          ${findings.length > MAX_FINDINGS && html`<li>And ${findings.length - MAX_FINDINGS} more, below.</li>`}
          ${findings.length === 0 && html`<li>Nothing is parked or stuck.</li>`}
        </ul>
      </div>
      <dl>
        <div>
          <dt>End of the log</dt>
          <dd>${figure(end)}</dd>
        </div>
        <div>
          <dt>Last event</dt>
          <dd>${last ? `${duration(quiet)} ago` : 'none'}</dd>
        </div>
      </dl>
    </section>
    ${chart(visit, span, buckets)}
    ${subscriptions.length > 0 && subscriptionTable(visit, 'Subscription', subscriptions)}
    ${projections.length > 0 && subscriptionTable(visit, 'Projection', projections)}
    ${jobs.length > 0 && jobTable(visit, jobs)}
    ${all.length + jobs.length === 0 && empty('No subscriptions, projections or jobs yet')}
    <p class="muted">As of ${time(now)}.</p>`;
  return { title: verdict, section: 'Overview', body };
}

function reaches(span: Span, age: number): boolean {
  return age < SPANS[span].width * (SPANS[span].length - 1);
}

/** Unhealthy is what `aftercommit status` calls so. */
function healthOf(visit: Visit, all: readonly Summary[], jobs: readonly JobSummary[]) {
  const link = (problem: string, params: Record<string, string>): Html =>
    html`<a href="${visit.href('/parked', params)}">${problem}</a>`;
  const problems = [
    ...all.flatMap((each) =>
      problemsOf(each).map((text) => link(text, { subscription: each.name })),
    ),
    ...jobs.flatMap((each) => jobProblemsOf(each).map((text) => link(text, { job: each.name }))),
  ];
  const warnings = [
    ...all.flatMap((each) =>
      each.stuck.map(
        (event) =>
          html`${name(each.name)} has been handling ${name(event.type)} of
          ${aggregateLink(visit, event)} for ${duration(event.duration)}, in ${name(event.owner)}.`,
      ),
    ),
    ...all
      .filter(
        ({ owners, backlog, parked, exact }) => owners.length === 0 && (backlog > parked || !exact),
      )
      .map((each) => html`${name(each.name)} is behind, and no process runs it.`),
    ...jobs
      .filter(({ owners, due }) => owners.length === 0 && due > 0)
      .map(
        (each) =>
          html`${name(each.name)} has ${count(each.due, 'job')} due, and no process runs it.`,
      ),
  ];
  const findings = [...problems, ...warnings];
  if (problems.length > 0) return { verdict: 'Unhealthy', tone: 'bad', findings };
  if (warnings.length > 0) return { verdict: 'Needs a look', tone: 'warn', findings };
  return { verdict: 'Healthy', tone: 'good', findings };
}
