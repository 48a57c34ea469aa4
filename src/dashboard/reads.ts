// What several pages read.
import { type JobSummary, readJobSummaries } from '../infra/inspection/jobs.js';
import { listParked, readOutlines } from '../infra/inspection/parked.js';
import type { HoldRow, Where } from '../infra/stores/records.js';
import { unlessMissing } from '../infra/stores/unless-missing.js';
import { entries, parkedEntry } from './views/entries.js';
import { type Content, html } from './views/html.js';
import type { Visit } from './visit.js';

const PARKED_PER_SUBSCRIPTION = 5;

/** None, in a database that has no table for them. */
export async function jobSummaries({ session, services }: Visit): Promise<JobSummary[]> {
  const names = [...(services.jobs?.names ?? [])];
  const leasesLapse = !services.manager.database.backend.watchJobs;
  return (await unlessMissing(() => readJobSummaries(session, { names }, leasesLapse))) ?? [];
}

/** Where one aggregate or event is parked, in any subscription. */
export async function parkedSection(visit: Visit, only: Where<HoldRow>): Promise<Content> {
  const found = [];
  for (const outline of await readOutlines(visit.session))
    found.push(...(await listParked(visit.session, outline, only, PARKED_PER_SUBSCRIPTION)));
  return (
    found.length > 0 &&
    html`<section>
      <h2>Parked</h2>
      ${entries(found.map((event) => parkedEntry(visit, event)))}
    </section>`
  );
}
