import { Cron, CronPattern } from 'croner';

const MODE = { mode: '5-or-6-parts' } as const;
const DAY_MS = 86_400_000;

/**
 * The first time after `after` that a cron text names. One for every hour keeps its pace through
 * daylight saving. Any other is read off the wall clock here, because croner drops or doubles the
 * changing hour once a schedule has several times a day.
 */
export function cronAfter(cron: string, timeZone: string, after: number): number {
  if (new CronPattern(cron, undefined, MODE).hour.every(Boolean))
    return nextRun(cron, timeZone, after);
  const clock = wallClock(timeZone);
  for (let wall = clock(after); ;) {
    const at = firstReaching((wall = nextRun(cron, 'UTC', wall)), clock);
    if (at > after) return at;
  }
}

function nextRun(cron: string, timezone: string, after: number): number {
  const next = new Cron(cron, { timezone, ...MODE }).nextRun(new Date(after));
  if (!next) throw new Error('that time never comes');
  return next.getTime();
}

/** Gives what the zone's clocks show at a time, as if that were UTC. */
function wallClock(timeZone: string): (at: number) => number {
  const format = new Intl.DateTimeFormat('en', { timeZone, timeZoneName: 'longOffset' });
  return (at) => {
    const [, sign, hours = 0, minutes = 0] = /GMT([+-])(\d+):(\d+)/.exec(format.format(at)) ?? [];
    return at + (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * 60_000;
  };
}

/** When the clocks first show `wall`, or leap past it. */
function firstReaching(wall: number, clock: (at: number) => number): number {
  const byOffsetAt = (at: number): number => wall - (clock(at) - at);
  let [late, early] = [byOffsetAt(wall - DAY_MS), byOffsetAt(wall + DAY_MS)];
  if (clock(late) === wall) return late;
  if (clock(early) === wall) return early;
  while (late - early > 1) {
    const middle = Math.floor((early + late) / 2);
    if (clock(middle) < wall) early = middle;
    else late = middle;
  }
  return late;
}
