// The process of one side or probe. It does what its parent asks, one request at a time.
import type { Setting, Side, SideFactory } from './side.js';
import type { Probe } from './sides/probes.js';

export type Request =
  | { readonly do: 'open' | 'probe'; readonly name: string; readonly setting: Setting }
  | { readonly do: 'turn'; readonly callers: number; readonly ms: number }
  | { readonly do: 'verify' };

export interface Turn {
  /** Operations a second. */
  readonly rate: number;
  readonly latencies: number[];
}

const MODULES = {
  aftercommit: () => import('./sides/aftercommit.js'),
  dashboard: () => import('./sides/dashboard.js'),
  emmett: () => import('./sides/emmett.js'),
  jobs: () => import('./sides/jobs.js'),
  orders: () => import('./sides/orders.js'),
  ordersByHand: () => import('./sides/orders-by-hand.js'),
  probes: () => import('./sides/probes.js'),
  readModel: () => import('./sides/read-model.js'),
  readModelByHand: () => import('./sides/read-model-by-hand.js'),
  servers: () => import('./sides/servers.js'),
  sqlite: () => import('./sides/sqlite.js'),
};

let side: Side;
let operations = 0;

async function turn(callers: number, ms: number): Promise<Turn> {
  const latencies: number[] = [];
  const startedAt = performance.now();
  async function caller(_: unknown, index: number): Promise<void> {
    for (let before = performance.now(); before - startedAt < ms;) {
      const result = side.operate(index);
      // With one caller, synchronous code is not made to pay for a promise.
      if (result instanceof Promise || callers > 1) await result;
      const after = performance.now();
      latencies.push(after - before);
      before = after;
    }
  }
  await Promise.all(Array.from({ length: callers }, caller));
  operations += latencies.length;
  return { rate: (latencies.length * 1000) / (performance.now() - startedAt), latencies };
}

async function answer(request: Request): Promise<unknown> {
  if (request.do === 'turn') return turn(request.callers, request.ms);
  if (request.do === 'verify') return side.verify(operations);
  const [module, name] = request.name.split('.') as [keyof typeof MODULES, string];
  const found = ((await MODULES[module]()) as Record<string, unknown>)[name];
  if (request.do === 'probe') return (found as Probe)(request.setting);
  side = await (found as SideFactory)(request.setting);
  return undefined;
}

process.on(
  'message',
  (request: Request) => void answer(request).then((value) => process.send?.({ value })),
);
process.on('disconnect', () => process.exit());
