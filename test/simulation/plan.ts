// What a seed stands for. Each run has only some kinds of work and of harm, and much of those: a
// race that needs three things to meet is found sooner so than with a little of everything.
import { FAULTS, type Weather } from './network.js';
import type { Random } from './random.js';

export const EVENT_TYPES = ['Core', 'Extra', 'Other'] as const;
const TYPE_LISTS = [['Core'], ['Core', 'Extra'], ['Core', 'Other'], undefined];
const CONSUMERS = {
  plain: { kind: 'subscription', transactional: false },
  exact: { kind: 'subscription', transactional: true },
  inOrder: { kind: 'projection', transactional: true, ordering: 'log' },
  byAggregate: { kind: 'projection', transactional: true, ordering: 'aggregate' },
  job: { kind: 'job', transactional: false },
  exactJob: { kind: 'job', transactional: true },
  recurring: { kind: 'recurring', transactional: false },
  exactRecurring: { kind: 'recurring', transactional: true },
} as const;
const MOODS = ['flaky', 'poison', 'slow', 'hangs'] as const;
const HARMS = ['pause', 'kill', 'restart', 'cut off', 'go back', 'deploy'] as const;
const OPERATIONS = ['retry', 'skip', 'replay', 'cancel', 'prune', 'redact'] as const;

/** How a handler takes an event or a job, until the faults stop. */
export type Mood = (typeof MOODS)[number] | 'fine';
export type Harm = (typeof HARMS)[number];
export type Operation = (typeof OPERATIONS)[number];

export interface Consumer {
  readonly name: string;
  readonly kind: 'subscription' | 'projection' | 'job' | 'recurring';
  readonly transactional: boolean;
  readonly ordering?: 'log' | 'aggregate';
  readonly concurrency: number;
  readonly timeout: number | undefined;
  readonly attempts: number;
}

/** A version of the application's code. */
export interface Release {
  readonly number: number;
  readonly types: readonly string[] | undefined;
  /** Of its projections. */
  readonly version: number;
  readonly hasCodec: boolean;
  /** The interval of its recurring jobs. */
  readonly every: number;
}

export interface Plan {
  readonly processes: number;
  readonly lease: number;
  readonly pollInterval: number;
  /** For how long there are faults. */
  readonly duration: number;
  readonly commands: number;
  readonly aggregates: number;
  readonly consumers: readonly Consumer[];
  /** The first runs at the start, and the last in the end. */
  readonly releases: readonly Release[];
  readonly moods: readonly Mood[];
  readonly harms: readonly Harm[];
  readonly operations: readonly Operation[];
  readonly weather: Weather;
}

export function planFor(random: Random): Plan {
  const lease = random.pick([600, 1000]);
  const names = Object.keys(CONSUMERS) as (keyof typeof CONSUMERS)[];
  // Mostly those that read the log, which have more ways to go wrong.
  const chosen = new Set([random.pick(names.slice(0, random.chance(0.7) ? 4 : 8))]);
  for (const name of random.some(names, 0.07)) chosen.add(name);
  const harms = random.some(HARMS, 0.35);
  return {
    processes: random.pick([1, 2, 2, 2, 3]),
    lease,
    pollInterval: random.pick([100, 250]),
    duration: random.between(2000, 6000),
    commands: random.integer(8, 40),
    aggregates: random.pick([1, 3, 3, 8]),
    consumers: [...chosen].map((name) => ({
      name,
      ...CONSUMERS[name],
      concurrency: name === 'inOrder' ? 1 : random.pick([1, 1, 3]),
      timeout: random.pick([undefined, undefined, 400]),
      attempts: random.pick([1, 2, 4]),
    })),
    releases: releasesFor(random, harms.includes('deploy') ? random.integer(2, 3) : 1),
    moods: random.some(MOODS, 0.4),
    harms,
    operations: random.some(OPERATIONS, 0.3),
    weather: {
      faults: random.some(FAULTS, 0.5),
      rate: random.pick([0.002, 0.01, 0.04]),
      commitRate: random.pick([0.02, 0.1, 0.3]),
      latency: random.pick([0.5, 3, 15]),
      pooler: random.chance(0.3),
      poolSize: random.pick([2, 4, 10]),
    },
  };
}

function releasesFor(random: Random, count: number): Release[] {
  const changes = random.some(['types', 'version', 'codec', 'schedule'], 0.5);
  const types = random.pick(TYPE_LISTS);
  return Array.from({ length: count }, (_, number) => ({
    number,
    types: changes.includes('types') ? random.pick(TYPE_LISTS) : types,
    version: changes.includes('version') ? number + 1 : 1,
    hasCodec: !changes.includes('codec') || number > 0,
    every: changes.includes('schedule') ? 500 + number * 200 : 500,
  }));
}

export function takes({ types }: Release, type: string): boolean {
  return types?.includes(type) ?? true;
}
