import { type Handled, openCases } from './import-log.js';
import { printable } from './input-error.js';
import { activityCounts } from './read-model.js';

export type Report = Awaited<ReturnType<typeof buildReport>>;

/** Opens the database afresh, and counts its events beside the handler and the read model. */
export async function buildReport(file: string, handled: Handled) {
  await using uow = openCases(file);
  const counts = new Map<string, number>();
  const caseLengths = new Map<string, number>();
  let first: Date | undefined;
  let last: Date | undefined;
  for await (const { event } of uow.readLog()) {
    const { activity, at } = event.data;
    counts.set(activity, (counts.get(activity) ?? 0) + 1);
    caseLengths.set(event.aggregateId, event.version);
    if (!first || at < first) first = at;
    if (!last || at > last) last = at;
  }
  const rows = await uow.db.select().from(activityCounts);
  const readModel = new Map(rows.map(({ activity, count }) => [activity, count]));

  return {
    rows: sum(counts.values()),
    cases: caseLengths.size,
    longestCase: [...caseLengths.values()].reduce((a, b) => Math.max(a, b), 0),
    first,
    last,
    newRows: sum(handled.activities.values()),
    visibleToSecondConnection: handled.visible,
    activities: [...counts]
      .sort(([a, countA], [b, countB]) => countB - countA || (a < b ? -1 : 1))
      .map(([activity, reopened]) => ({
        activity,
        handler: handled.activities.get(activity) ?? 0,
        reopened,
        readModel: readModel.get(activity) ?? 0,
      })),
  };
}

export function formatReport(report: Report): string {
  const { rows, cases, activities, longestCase, first, last, newRows } = report;
  const columns = (...cells: (string | number)[]): string =>
    cells.map((cell) => String(cell).padStart(11)).join('');
  return [
    `${columns('handler', 'reopened', 'read model')}  activity`,
    ...activities.map(
      (row) => `${columns(row.handler, row.reopened, row.readModel)}  ${printable(row.activity)}`,
    ),
    '',
    `${rows} rows, ${cases} cases, ${activities.length} activities, at most ${longestCase} rows in a case.`,
    ...(first && last ? [`From ${first.toISOString()} to ${last.toISOString()}.`] : []),
    `This run stored ${newRows} rows. A second connection saw ${report.visibleToSecondConnection} ` +
      'of them by the time their handler ran.',
  ].join('\n');
}

function sum(numbers: Iterable<number>): number {
  return [...numbers].reduce((a, b) => a + b, 0);
}
