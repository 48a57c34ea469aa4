import { dashboard } from 'aftercommit/dashboard';
import { openBank } from './account.js';
import type { Probe } from './probes.js';

const ROUNDS = 5;
const NO_ID = '00000000-0000-4000-8000-000000000000';

/** Leaves the rows of a subscription and a projection that have not begun. */
export const register: Probe = async (setting) => {
  const { uow } = await openBank(setting);
  await uow.subscribe('mail', () => undefined, { from: 'beginning' }).caughtUp();
  await uow.projection('sales', () => undefined).caughtUp();
  await uow.close();
  return {};
};

/** The slowest answer of each kind of page, in milliseconds. Each must show the text beside it. */
export const pages: Probe = async (setting) => {
  const { uow } = await openBank(setting);
  const handle = dashboard(uow, { authorize: () => 'write', payloads: true });
  const middle = (setting.size ?? 0) / 2;
  const kinds: Record<string, Record<string, string>> = {
    Overview: { '/': '20,000 parked events', '/?span=week': '1,000,000 events' },
    Parked: {
      '/parked': '20,000 jobs',
      '/parked?subscription=mail&after=19000': 'refused',
      '/parked?aggregate=none': 'No parked event',
    },
    Jobs: { '/jobs': 'refused', '/jobs?key=none': 'No such jobs' },
    Log: { '/log': 'Step0', [`/log?through=${middle}`]: 'Step0', '/tail?after=0': 'Step0' },
    'Fruitless search': Object.fromEntries(
      ['type', 'aggregateType', 'aggregate', 'id', 'correlation'].map((filter) => [
        `/log?${filter}=${NO_ID}`,
        'Search further back',
      ]),
    ),
    Aggregate: { '/aggregate?type=order&id=o-100000': 'refused' },
    Event: { '/event?position=1': 'Step4', [`/event?position=${middle}`]: 'Search further back' },
  };

  const slowest: Record<string, number> = {};
  for (const [kind, paths] of Object.entries(kinds)) {
    for (const [path, expected] of Object.entries(paths)) {
      for (let round = 0; round < ROUNDS; round++) {
        const startedAt = performance.now();
        const text = await (await handle(new Request(`http://localhost${path}`))).text();
        slowest[kind] = Math.max(slowest[kind] ?? 0, performance.now() - startedAt);
        if (!text.includes(expected)) throw new Error(`${path} does not show "${expected}".`);
      }
    }
  }
  await uow.close();
  return slowest;
};
