import { createDatabase } from '../test/support/databases.js';
import { isAvailable } from './databases.js';
import { numbers } from './numbers.js';
import { Child } from './processes.js';
import { table } from './report.js';
import type { Setting } from './side.js';

const [AGGREGATES, VERSIONS, PARKED] = [100_000, 10, 20_000];
const EVENTS = AGGREGATES * VERSIONS;
const STORES = { sqlite: 'SQLite', postgres: 'PostgreSQL', mysql: 'MySQL' } as const;
const ERROR = `Error: the mail server refused${'\n    at send (file:///app/src/mail.js:10:11)'.repeat(30)}`;

export async function dashboardPages(): Promise<string> {
  const stores = (Object.keys(STORES) as Setting['store'][]).filter(isAvailable);
  const results: Record<string, number>[] = [];
  for (const store of stores) results.push(await measure(store));
  return table(
    ['Page', ...stores.map((store) => STORES[store])],
    Object.keys(results[0] ?? {}).map((page) => [
      page,
      ...results.map((times) => String(Math.ceil(times[page] ?? NaN))),
    ]),
  );
}

async function measure(store: Setting['store']): Promise<Record<string, number>> {
  const database = await createDatabase(store);
  const child = new Child();
  const setting = { store, address: database.address, size: EVENTS };
  try {
    await child.ask({ do: 'probe', name: 'dashboard.register', setting });
    for (const statement of fill(store)) await database.query(statement);
    return await child.ask({ do: 'probe', name: 'dashboard.pages', setting });
  } finally {
    await child.end();
    await database.drop();
  }
}

/**
 * Twenty hours of events, in chains of five that cause each other. An aggregate's events lie far
 * apart, which is the worst case for MySQL, whose rows are in the order of their aggregates.
 */
function fill(store: Setting['store']): string[] {
  const as = (type: string, value: string) => (store === 'postgres' ? `${value}::${type}` : value);
  const quoted = (name: string) => (store === 'mysql' ? `\`${name}\`` : `"${name}"`);
  const uuid = (number: string) => `concat('00000000-0000-4000-8000-', 100000000000 + ${number})`;
  const aggregate = `concat('o-', ${AGGREGATES} + a)`;
  const rows = `(select a.n as a, v.n + 1 as v, v.n * ${AGGREGATES} + a.n * 7919 % ${AGGREGATES} + 1 as p
    from (${numbers(AGGREGATES)}) as a, (${numbers(VERSIONS)}) as v) as numbered`;
  // The cause of the event in the middle is not in the log.
  const cause = uuid(`case when p = ${EVENTS / 2} then 0 else p - 1 end`);
  const metadata = `concat('{"correlationId":"', ${uuid('p - (p - 1) % 5')},
    case when p % 5 = 1 then '' else concat('","causationId":"', ${cause}) end, '"}')`;
  const start = Date.now() - 72 * EVENTS;
  const hold = `from aftercommit_events where position <= ${PARKED}`;
  return [
    `insert into aftercommit_events (position, id, aggregate_type, aggregate_id, version, type,
        schema_version, data, metadata, recorded_at, ${quoted('partition')})
      select p, ${as('uuid', uuid('p'))}, 'order', ${aggregate}, v, concat('Step', p % 5), 1,
        '{"amount":1,"note":"a typical small payload"}', ${as('json', `(${metadata})`)}, ${start} + 72 * p, a % 64
      from ${rows} order by ${store === 'mysql' ? 'a, v' : 'p'}`,
    `insert into aftercommit_subscription_holds
      select 'mail', aggregate_type, aggregate_id, ${quoted('partition')}, version, position, id, type, 10, null, '${ERROR}' ${hold}`,
    `insert into aftercommit_jobs
      select aggregate_id, 'expiry', id, '{}', '{}', recorded_at, null, 10, '${ERROR}', null, 0, null, null ${hold}`,
    `update aftercommit_subscription_partitions set position = ${EVENTS} where name = 'mail'`,
    `update aftercommit_subscription_holds set position = ${EVENTS} where aggregate_type = 'projection'`,
    // What a server does by itself within a minute or so.
    ...{ sqlite: [], postgres: ['analyze'], mysql: ['analyze table aftercommit_events'] }[store],
  ];
}
