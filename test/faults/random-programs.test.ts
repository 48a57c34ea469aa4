import {
  AftercommitError,
  CommitOutcomeUnknownError,
  type CompletionStatus,
  PostCommitError,
  type RunOptions,
} from 'aftercommit';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { Counter } from '../support/domain.js';
import { connectionLost } from '../support/faulty-store.js';
import { onStores } from '../support/harness.js';
import { boom, fail, openFaulty, tick } from '../support/units.js';

// PROPERTY_RUNS and PROPERTY_SEED make a longer or a different search.
const RUNS = Number(process.env.PROPERTY_RUNS ?? 100);
const SEED = Number(process.env.PROPERTY_SEED ?? 1);

type Propagation = NonNullable<RunOptions['propagation']>;
type Simple =
  'record' | 'increment' | 'write' | 'flush' | 'tick' | 'throw' | 'rollbackOnly' | 'abort';
type Step =
  | { op: Simple }
  | { op: 'register'; throwsIn: string | null }
  | { op: 'parallel'; steps: Step[] }
  | { op: 'run'; propagation: Propagation; caught: boolean; steps: Step[] };

const { run: program } = fc.letrec<{ step: Step; run: Step }>((tie) => {
  const steps = fc.array(tie('step'), { minLength: 1, maxLength: 4, depthIdentifier: 'program' });
  const simple = (...ops: Simple[]) => fc.constantFrom(...ops).map((op) => ({ op }));
  const throwsIn = fc.constantFrom(
    null,
    null,
    null,
    null,
    'suspend',
    'savepoint',
    'savepointRollback',
    'beforeCommit',
    'beforeCompletion',
    'afterCommit',
  );
  return {
    run: fc.record({
      op: fc.constant('run'),
      propagation: fc.constantFrom(
        'required',
        'required',
        'nested',
        'nested',
        'nested',
        'requiresNew',
        'supports',
        'notSupported',
      ),
      caught: fc.boolean(),
      steps,
    }),
    step: fc.oneof(
      { maxDepth: 4, depthIdentifier: 'program', depthSize: 'xlarge' },
      { weight: 10, arbitrary: simple('record', 'increment', 'write', 'flush', 'tick') },
      { weight: 2, arbitrary: simple('throw', 'rollbackOnly', 'abort') },
      { weight: 3, arbitrary: fc.record({ op: fc.constant('register'), throwsIn }) },
      { weight: 2, arbitrary: fc.record({ op: fc.constant('parallel'), steps }) },
      { weight: 6, arbitrary: tie('run') },
    ),
  };
});

/** The model: work stands if its savepoint and all around it, up to the transaction, were kept. */
class Span {
  /** Judged only by what `run` told its caller. */
  fate: 'kept' | 'lost' | 'unknown' = 'lost';
  rollbackOnly = false;
  failedGuest = false;

  constructor(readonly parent: Span | undefined) {}

  get status(): CompletionStatus {
    if (this.fate === 'lost') return 'rolledBack';
    return this.parent?.status ?? (this.fate === 'kept' ? 'committed' : 'unknown');
  }
}

interface Place {
  span?: Span | undefined;
  owns?: boolean;
  abort?: () => void;
}

type App = Awaited<ReturnType<typeof openFaulty>>;

let lastId = 0;

/** Runs programs, and notes the span that each event, row and callback went into. */
class Trial {
  readonly events = new Map<number, Span>();
  readonly rows = new Map<number, Span>();
  readonly callbacks: { span: Span; calls: string[] }[] = [];
  readonly violations: unknown[] = [];
  /** An aborted unit's function runs on after `run` has rejected. */
  readonly bodies: Promise<unknown>[] = [];
  readonly shared = `shared ${++lastId}`;

  constructor(
    private readonly app: App,
    private readonly sql: boolean,
  ) {}

  async step(step: Step, place: Place): Promise<void> {
    const { uow } = this.app;
    const { span } = place;
    if (step.op === 'run') return this.#run(step, place);
    if (step.op === 'parallel') {
      const outcomes = await Promise.allSettled(step.steps.map((each) => this.step(each, place)));
      for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
      return;
    }
    if (step.op === 'tick') return tick();
    if (step.op === 'throw') fail();
    if (step.op === 'abort') return place.abort?.();
    if (!span) return;
    const id = ++lastId;
    if (step.op === 'flush') return uow.flush();
    if (step.op === 'rollbackOnly') {
      uow.setRollbackOnly();
      span[place.owns ? 'rollbackOnly' : 'failedGuest'] = true;
    } else if (step.op === 'register') {
      const calls: string[] = [];
      uow.register({
        afterCommit: () => calls.push('afterCommit'),
        afterCompletion: (status) => calls.push(status),
      });
      this.callbacks.push({ span, calls });
      if (step.throwsIn) uow.register({ [step.throwsIn]: () => tick().then(fail) });
    } else if (step.op === 'write' && this.sql) {
      await this.app.write(id);
      this.rows.set(id, span);
    } else {
      // Each event is known by its amount. Increments of the one shared counter conflict.
      const { counters } = this.app;
      if (step.op === 'increment') (await counters.get(this.shared)).add(id);
      else counters.add(Counter.with(`${id}`, id));
      this.events.set(id, span);
    }
  }

  async #run({ propagation, caught, steps }: Step & { op: 'run' }, outer: Place): Promise<void> {
    const { uow } = this.app;
    const around = uow.inTransaction ? outer.span : undefined;
    const joins = around && (propagation === 'required' || propagation === 'supports');
    const owns = !joins && propagation !== 'supports' && propagation !== 'notSupported';
    const span = owns
      ? new Span(propagation === 'nested' ? around : undefined)
      : joins
        ? around
        : undefined;
    const controller = new AbortController();
    const place = { span, owns, abort: () => controller.abort(boom) };
    let inner: unknown;
    const body = async () => {
      try {
        for (const each of steps) await this.step(each, place);
      } catch (error) {
        inner = error;
        throw error;
      }
    };
    try {
      await uow.run(
        () => {
          const running = body();
          this.bodies.push(running.catch(() => undefined));
          return running;
        },
        { propagation, signal: controller.signal },
      );
      if (owns && !span!.rollbackOnly) {
        span!.fate = 'kept';
        if (span!.failedGuest) this.violations.push('A doomed unit was kept.');
      }
    } catch (error) {
      if (error !== boom && !(error instanceof AftercommitError)) this.violations.push(error);
      // A guest that fails after its span has ended cannot doom it.
      if (joins && uow.inTransaction) span!.failedGuest = true;
      if (owns && error !== inner) {
        if (error instanceof PostCommitError) span!.fate = 'kept';
        if (error instanceof CommitOutcomeUnknownError) span!.fate = 'unknown';
      }
      if (!caught) throw error;
    }
  }
}

onStores({}, (harness) => {
  test(
    'random concurrent programs with faults behave as the model says',
    { timeout: RUNS * 1000 },
    async () => {
      const app = await openFaulty(harness, {
        lockTimeout: 1000,
        ...(harness.can.server && { poolSize: 20 }),
      });
      const { uow, faults, errors } = app;
      const heard: number[] = [];
      uow.on('Added', ({ data }) => heard.push(data.amount));
      const statuses = new Set<CompletionStatus>();
      let after = 0;
      const faultSteps = fc.array(fc.nat(25), { maxLength: 2 });

      const property = fc.asyncProperty(
        fc.array(program, { minLength: 1, maxLength: 3 }),
        faultSteps,
        async (programs, faulty) => {
          const trial = new Trial(app, harness.can.sql);
          await app.add(trial.shared, 0);
          let step = 0;
          faults.onPoint = () => faulty.includes(step++) && connectionLost();
          await Promise.allSettled(programs.map((each) => trial.step(each, {})));
          for (const body of trial.bodies) await body;
          faults.onPoint = undefined;

          const having = <Id>(spans: Map<Id, Span>, ...wanted: CompletionStatus[]) =>
            [...spans]
              .filter(([, span]) => wanted.includes(span.status))
              .map(([id]) => id)
              .sort();
          // A rollback may still be on its way for a unit that stopped waiting for its connection.
          await vi.waitFor(() => expect(faults.open.size).toBe(0), {
            interval: 1,
            timeout: 10_000,
          });
          const mine = (amounts: number[]) => amounts.filter((amount) => amount > 0).sort();
          const stored: number[] = [];
          for await (const entry of uow.readLog({ after })) {
            if (entry.event.type === 'Added') stored.push(entry.event.data.amount);
            after = entry.position;
          }
          errors.length = 0;
          expect(trial.violations).toEqual([]);
          // The injected 'unknown' always follows a COMMIT that worked.
          expect(mine(stored)).toEqual(having(trial.events, 'committed', 'unknown'));
          expect(mine(heard.splice(0))).toEqual(having(trial.events, 'committed'));
          if (harness.can.sql) {
            const rows = await app.rows();
            expect(rows.sort()).toEqual(having(trial.rows, 'committed', 'unknown'));
            if (rows.length > 0) await uow.db.delete(harness.schema.notes);
          }
          for (const {
            span: { status },
            calls,
          } of trial.callbacks) {
            expect(calls).toEqual(status === 'committed' ? ['afterCommit', status] : [status]);
            statuses.add(status);
          }
        },
      );
      await fc.assert(property, { seed: SEED, numRuns: RUNS });
      expect([...statuses]).toEqual(expect.arrayContaining(['committed', 'rolledBack']));
      await uow.run(() => app.put('no lock is left held'));
    },
  );
});
