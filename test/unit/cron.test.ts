import { expect, test } from 'vitest';
import { cronAfter } from '../../src/infra/jobs/cron.js';

const HOUR = 3_600_000;
// Each is two hours before the clocks change.
const NIGHTS = {
  'Berlin skips 02:00': ['Europe/Berlin', '2026-03-28T23:00Z'],
  'Berlin repeats 02:00': ['Europe/Berlin', '2026-10-24T23:00Z'],
  'New York skips 02:00': ['America/New_York', '2026-03-08T05:00Z'],
  'New York repeats 01:00': ['America/New_York', '2026-11-01T04:00Z'],
  'Lord Howe repeats 01:30': ['Australia/Lord_Howe', '2026-04-04T13:00Z'],
} as const;

test.each<[keyof typeof NIGHTS, string, string]>([
  ['Berlin skips 02:00', '30 2,14 * * *', '01:00'],
  ['Berlin skips 02:00', '0,30 2 * * *', '01:00'],
  ['Berlin skips 02:00', '0 1-4 * * *', '00:00 01:00 02:00'],
  ['Berlin skips 02:00', '30 * * * *', '23:30 00:30 01:30 02:30'],
  ['Berlin repeats 02:00', '30 2,14 * * *', '00:30'],
  ['Berlin repeats 02:00', '0,30 2 * * *', '00:00 00:30'],
  ['Berlin repeats 02:00', '0 2-3 * * *', '00:00 02:00'],
  ['Berlin repeats 02:00', '30 * * * *', '23:30 00:30 01:30 02:30'],
  ['Berlin repeats 02:00', '@hourly', '00:00 01:00 02:00 03:00'],
  ['New York skips 02:00', '15 */2 * * *', '05:15 07:00 08:15'],
  ['New York repeats 01:00', '30 15 1,2 * * *', '05:15 07:15'],
  ['Lord Howe repeats 01:30', '15,45 1,2 * * *', '14:15 14:45 15:45 16:15'],
])('as %s, "%s" runs at %s UTC, whenever it is asked', (night, cron, expected) => {
  const [zone, start] = NIGHTS[night];
  const [from, to] = [Date.parse(start), Date.parse(start) + 4 * HOUR];
  const runs = new Set<number>();
  for (let after = from; after < to; after += HOUR / 12) {
    const next = cronAfter(cron, zone, after);
    expect(next).toBeGreaterThan(after);
    if (next <= to) runs.add(next);
  }
  expect([...runs].map((at) => new Date(at).toISOString().slice(11, 16)).join(' ')).toBe(expected);
});
