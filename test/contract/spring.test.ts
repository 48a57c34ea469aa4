import { readFileSync } from 'node:fs';
import {
  type RunOptions,
  type Synchronization,
  TransactionStateError,
  WouldDeadlockError,
} from 'aftercommit';
import { expect, test } from 'vitest';
import { type App, onStores } from '../support/harness.js';

type Step =
  | { op: 'run'; id: number; propagation: RunOptions['propagation']; caught: boolean; body: Step[] }
  | { op: 'write'; id: number }
  | { op: 'register'; name: string; order?: number; throwsIn?: string }
  | { op: 'setRollbackOnly' | 'throw' };

/** Recorded from Spring Framework 4.3.30: DataSourceTransactionManager on H2. */
const recordings = readFileSync(new URL('../fixtures/spring-traces.jsonl', import.meta.url), 'utf8')
  .trim()
  .split('\n')
  .map(
    (line) =>
      JSON.parse(line) as { program: Step; secondWriter: boolean; trace: string[]; rows: number[] },
  );

const planned = new Error('planned');

async function execute(app: App, step: Step, trace: string[]): Promise<void> {
  switch (step.op) {
    case 'write':
      return app.write(step.id);
    case 'setRollbackOnly': {
      app.uow.setRollbackOnly();
      return;
    }
    case 'throw':
      throw planned;
    case 'register':
      try {
        app.uow.register(tracing(step, trace));
      } catch (error) {
        if (!(error instanceof TransactionStateError)) throw error;
        trace.push(`${step.name} refused`);
      }
      return;
    case 'run':
      try {
        const body = async () => {
          for (const inner of step.body) await execute(app, inner, trace);
        };
        await app.uow.run(body, { propagation: step.propagation });
        trace.push(`run${step.id} ok`);
      } catch (error) {
        trace.push(`run${step.id} ${error === planned ? 'planned' : (error as Error).name}`);
        if (!step.caught) throw error;
      }
  }
}

function tracing(
  { name, order, throwsIn }: Step & { op: 'register' },
  trace: string[],
): Synchronization {
  const names = [
    'suspend',
    'resume',
    'beforeCommit',
    'beforeCompletion',
    'afterCommit',
    'afterCompletion',
  ];
  const callbacks = names.map((callback) => [
    callback,
    (status: unknown) => {
      trace.push(`${name} ${callback}${typeof status === 'string' ? ` ${status}` : ''}`);
      if (callback === throwsIn) throw planned;
    },
  ]);
  return { order, ...(Object.fromEntries(callbacks) as Synchronization) };
}

onStores({ sql: true }, (harness) => {
  test("400 programs give Spring's trace and rows", { timeout: 180_000 }, async () => {
    const app = harness.open();
    expect(recordings).toHaveLength(400);
    for (const [index, recording] of recordings.entries()) {
      const trace: string[] = [];
      await app.uow.db.delete(harness.schema.notes);
      await execute(app, recording.program, trace);
      expect(app.errors.splice(0).filter(({ error }) => error !== planned)).toEqual([]);

      const refused = trace.some((line) => line.endsWith(WouldDeadlockError.name));
      if (refused && recording.secondWriter && !harness.can.server) continue;
      expect({ index, trace, rows: await app.rows() }).toEqual({
        index,
        trace: recording.trace,
        rows: recording.rows,
      });
    }
  });
});
