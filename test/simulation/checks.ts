// The manual's promises, checked against the server's own rows and the handlers' own calls.
import { AftercommitError, type RecordedEvent } from 'aftercommit';
import type { DueJob } from 'aftercommit/jobs';
import type { EventRow, JobRow, WorkerRow } from '../../src/infra/stores/records.js';
import { Refused } from './application.js';
import type { Payload } from './domain.js';
import type { Network } from './network.js';
import { type Consumer, type Plan, takes } from './plan.js';
import { describeError, type Process, world } from './scheduler.js';
import type { Server } from './server/server.js';
import { nameOf } from './server/session.js';
import type { Change } from './server/transaction.js';
import { shorten } from './trace.js';

/** A handler may get the old data for a poll after a redaction. This leaves room for the queries. */
const REDACTION_SLACK_MS = 600;

interface Effect {
  readonly consumer: string;
  readonly serial: number;
  /** Of the event or the job. Nothing in the mark that a `reset` leaves. */
  readonly id?: string;
  readonly resetAt?: number;
}

interface Run {
  readonly process: Process;
  readonly signal: AbortSignal;
  readonly startedAt: number;
  /** The id of the lease that it was claimed under. */
  readonly worker: string | undefined;
}

export class Checks {
  /** Set when the faults stop. From then on, handlers succeed. */
  calm = false;
  /** The events that an operator has asked to skip. */
  readonly skipped = new Set<string>();
  /** By consumer and id: when the latest call that succeeded began. */
  readonly #handledAt = new Map<string, number>();
  /** By consumer and type: when it first got such an event. */
  readonly #firstAt = new Map<string, number>();
  readonly #redactedAt = new Map<string, number>();
  /** When the event with each secret was committed. */
  readonly #committedAt = new Map<string, number>();
  /** The secrets of the commands that were told that they had failed. */
  readonly #refused = new Set<string>();
  readonly #runs = new Map<string, Set<Run>>();
  readonly #turnAt = new Map<string, number>();
  #serial = 0;

  constructor(
    private readonly plan: Plan,
    private readonly server: Server,
  ) {
    server.onCommit = (changes) => this.#committed(changes);
  }

  nextSerial(): number {
    return ++this.#serial;
  }

  /** The library may report faults, but has no errors of other kinds to report. */
  reported(error: unknown): void {
    world.log(`onError: ${shorten(String(error))}`);
    const { name } = error as Error;
    if (error instanceof AftercommitError || error instanceof Refused) return;
    if (name !== 'AbortError' && name !== 'Fenced') world.fail(`Reported: ${describeError(error)}`);
  }

  /** What a caller is told is true. */
  async command(secrets: readonly string[], run: () => Promise<void>): Promise<void> {
    try {
      await run();
      if (!secrets.every((secret) => this.#committedAt.has(secret)))
        world.fail('A command succeeded, but its events were never committed.');
    } catch (error) {
      if ((error as AftercommitError).code === 'COMMIT_OUTCOME_UNKNOWN') return;
      if (!(error instanceof AftercommitError)) throw error;
      for (const secret of secrets) this.#refused.add(secret);
      if (secrets.some((secret) => this.#committedAt.get(secret)! > this.server.wentBackAt))
        world.fail(`A command failed with ${error.name}, but its events are committed.`);
    }
  }

  eventStarted(consumer: Consumer, event: RecordedEvent, network: Network): void {
    const first = `${consumer.name} ${event.type}`;
    if (!this.#firstAt.has(first)) this.#firstAt.set(first, world.now);
    const [row] = this.#events({ aggregateId: event.aggregateId, id: event.id });
    if (!row) return;
    const since = Math.max(this.#redactedAt.get(row.id) ?? Infinity, network.slowUntil);
    const stale = (event.data as Payload).secret && !secretOf(row);
    if (stale && world.now - since > REDACTION_SLACK_MS)
      world.fail(`${consumer.name} got the erased data of ${nameOf(row)}.`);
    if (!consumer.transactional) this.#checkOrder(consumer, row);
  }

  /** For a handler that is not transactional, and has succeeded. */
  handled({ name }: Consumer, id: string, startedAt: number): void {
    const key = `${name} ${id}`;
    this.#handledAt.set(key, Math.max(startedAt, this.#handledAt.get(key) ?? 0));
  }

  /** Gives the function to call when the handler has ended. */
  jobStarted({ name, kind }: Consumer, due: DueJob<Payload | undefined>, signal: AbortSignal) {
    if (world.date < (due.data?.notBefore ?? due.dueAt.getTime()))
      world.fail(`A job of ${name} ran early.`);
    this.#turnAt.set(name, world.now);
    const key = kind === 'recurring' ? '' : (due.key ?? due.id);
    const process = world.process!;
    const owner = this.server.tables.rows<JobRow>('jobs', { name, key })[0]?.owner;
    const worker = owner?.startsWith(`${process.name}:`) ? owner.split('#')[0] : undefined;
    const run = { process, signal, startedAt: world.now, worker };
    const runs = this.#runs.get(`${name} ${key}`) ?? new Set();
    this.#runs.set(`${name} ${key}`, runs);
    const holds = (each: Run) => this.#leaseHolds(each);
    if ([...runs].some(holds) && holds(run))
      world.fail(`The key ${shorten(key)} of ${name} runs twice at once.`);
    runs.add(run);
    return () => void runs.delete(run);
  }

  /** Describes something that is owed and not done. Nothing if all is done. */
  outstanding(calmSince: number): string | undefined {
    const { tables } = this.server;
    const last = this.plan.releases.at(-1)!;
    for (const consumer of this.plan.consumers) {
      const { name, kind } = consumer;
      const isDone = this.#doneBy(consumer);
      if (kind === 'recurring') {
        const [row] = tables.rows<JobRow>('jobs', { name });
        if (row?.data !== JSON.stringify({ every: last.every }))
          return `${name} has the stored schedule ${row?.data ?? 'of none'}`;
        if (!(this.#turnAt.get(name)! > calmSince)) return `${name} has had no turn`;
      } else if (kind === 'job') {
        const owed = tables.rows<{ id: string }>('scheduled', { name, fate: 'owed' });
        const left = owed.find(({ id }) => !isDone(id)) ?? tables.rows<JobRow>('jobs', { name })[0];
        if (left) return `${name} has not finished the job ${shorten(left.id)}`;
      } else {
        const left = this.#events({}).find((row) => this.#isOwed(consumer, row) && !isDone(row.id));
        if (left)
          return `${name} has not had ${nameOf(left)}, at position ${String(left.position)}`;
      }
    }
    return undefined;
  }

  #committed(changes: readonly Change[]): void {
    for (const { table, before, after } of changes) {
      if (table === 'effects' && after?.id) this.#checkEffect(after as unknown as Effect);
      if (table !== 'events') continue;
      const [old, row] = [before, after] as (EventRow | undefined)[];
      if (old && !row) this.#checkPruning(old);
      if (old && row && secretOf(old) !== secretOf(row)) this.#redactedAt.set(row.id, world.now);
      if (old || !row) continue;
      this.#committedAt.set(secretOf(row), world.now);
      if (this.#refused.has(secretOf(row)))
        world.fail(`${nameOf(row)} was committed after its command had been told that it failed.`);
    }
  }

  #checkEffect({ consumer: name, id, serial }: Effect): void {
    const { tables } = this.server;
    const consumer = this.plan.consumers.find((each) => each.name === name)!;
    const [row] = this.#events({ id });
    const subject = row ? nameOf(row) : shorten(id!);
    if (tables.rows('effects', { consumer: name, id }).length > 1) {
      world.fail(`${name} applied ${subject} twice.`);
    } else if (consumer.kind === 'job') {
      const fate = tables.rows('scheduled', { id })[0]?.fate ?? 'never stored';
      if (fate !== 'owed' && fate !== 'replaced')
        world.fail(`${name} committed a run of the job ${subject}, which was ${fate as string}.`);
    } else if (consumer.kind !== 'recurring') {
      if (row) this.#checkOrder(consumer, row, serial);
      else world.fail(`${name} applied the event ${subject}, which the log does not hold.`);
    }
  }

  /** @param serial Of the event's effect. Only effects that were written before it count. */
  #checkOrder(consumer: Consumer, event: EventRow, serial = Infinity): void {
    const { releases } = this.plan;
    // While the types change, an event may come after later ones of other types.
    const steady = releases.every(({ types }) => types === releases[0]!.types);
    const earlier = this.#events({
      aggregateId: consumer.ordering === 'log' && steady ? undefined : event.aggregateId,
      type: steady ? undefined : event.type,
      position: { lte: (event.position ?? 0) - 1 },
    });
    // A call that outlasts its lease or its time may overlap a replay, so this asks only for a first time.
    const isDone = this.#doneBy(consumer, serial, consumer.transactional);
    const missed = earlier.find((row) => this.#isOwed(consumer, row) && !isDone(row.id));
    if (missed) world.fail(`${consumer.name} had ${nameOf(event)} before ${nameOf(missed)}.`);
  }

  #checkPruning(event: EventRow): void {
    if (event.partition < 0) return;
    if (event.aggregateType !== 'note') world.fail(`${nameOf(event)} is needed, and was pruned.`);
    const { releases, consumers } = this.plan;
    for (const consumer of consumers) {
      const { kind, name } = consumer;
      if (kind !== 'subscription' && kind !== 'projection') continue;
      // A subscription keeps a type that it has dropped. A projection's next version forgets it.
      const takers = kind === 'subscription' ? releases.slice(0, 1) : releases;
      if (takers.every((each) => takes(each, event.type)) && !this.#doneBy(consumer)(event.id))
        world.fail(`${nameOf(event)} was pruned, though ${name} had not had it.`);
    }
  }

  #isOwed({ kind, name }: Consumer, { type, recordedAt, partition }: EventRow): boolean {
    const { releases } = this.plan;
    if (partition < 0 || !takes(releases.at(-1)!, type)) return false;
    if (kind === 'projection' || takes(releases[0]!, type)) return true;
    // A type that a subscription adds counts from about then on.
    const since = this.#firstAt.get(`${name} ${type}`) ?? Infinity;
    return since > this.server.wentBackAt + this.plan.lease * 4 && recordedAt > world.epoch + since;
  }

  /** Gives a test of whether the consumer has had an event or a job, or may do without. */
  #doneBy({ name, transactional }: Consumer, before = Infinity, sinceReset = true) {
    const effects = this.server.tables.rows<Effect>('effects', { consumer: name });
    const applied = new Set(effects.filter(({ serial }) => serial < before).map(({ id }) => id));
    const resetAt = (sinceReset && effects.find((each) => each.resetAt)?.resetAt) || 0;
    return (id: string): boolean =>
      this.skipped.has(`${name} ${id}`) ||
      (transactional ? applied.has(id) : this.#handledAt.get(`${name} ${id}`)! >= resetAt);
  }

  #leaseHolds({ process, signal, startedAt, worker }: Run): boolean {
    const { tables, wentBackAt } = this.server;
    // A claim that the database has forgotten protects nothing, and the process needs a while to notice.
    if (process.state === 'dead' || signal.aborted || startedAt < wentBackAt + 2500) return false;
    const [row] = worker ? tables.rows<WorkerRow>('workers', { id: worker }) : [];
    return row !== undefined && row.expiresAt > world.date;
  }

  #events(where: Record<string, unknown>): EventRow[] {
    return this.server.tables.rows<EventRow>('events', where);
  }
}

function secretOf({ data }: EventRow): string {
  return /"secret":"(\w*)"/.exec(data)?.[1] ?? '';
}
