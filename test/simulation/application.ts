// One process of the simulated application. It uses the public API only.
import { createUnitOfWork, type RecordedEvent, type Subscription } from 'aftercommit';
import { type DueJob, type Job, job, recurring } from 'aftercommit/jobs';
import { defineStore } from '../../src/infra/stores/store.js';
import type { Checks } from './checks.js';
import { Account, Money, type Payload, WITH_CODEC, WITHOUT_CODEC } from './domain.js';
import type { Network } from './network.js';
import { type Consumer, EVENT_TYPES, type Plan, type Release } from './plan.js';
import { world } from './scheduler.js';
import { nameOf } from './server/session.js';

const KEYS = ['k1', 'k2'];

/** What the handlers' own failures are. */
export class Refused extends Error {}

export class Application {
  readonly uow;
  readonly subscriptions = new Map<string, Subscription>();
  readonly jobs = new Map<string, Job<Payload>>();
  readonly #domain;
  readonly #notes;
  readonly #accounts;

  constructor(
    private readonly plan: Plan,
    private readonly release: Release,
    private readonly network: Network,
    private readonly checks: Checks,
  ) {
    const { Note, mapping } = (this.#domain = release.hasCodec ? WITH_CODEC : WITHOUT_CODEC);
    this.uow = createUnitOfWork({
      store: defineStore('model', () => network.backend()),
      aggregates: [Account, Note],
      onError: (error) => checks.reported(error),
    });
    this.#notes = this.uow.repository(Note, { mapping });
    this.#accounts = this.uow.repository(Account);
    for (const consumer of plan.consumers) this.#consume(consumer);
  }

  /** Records a few events, and may schedule a job. */
  async command(): Promise<void> {
    const { random } = world;
    const { uow, plan } = this;
    const recorded: string[] = [];
    await this.checks.command(recorded, () =>
      uow.run(async () => {
        for (let count = random.pick([1, 1, 1, 2, 4]); count > 0; count--) {
          const aggregate = await this.#load(this.#anyId());
          const secret = random.hex(8);
          const data = { ...this.#payload(aggregate instanceof Account), secret };
          aggregate.note({ type: random.chance(0.6) ? 'Core' : random.pick(EVENT_TYPES), data });
          recorded.push(secret);
        }
        for (const each of this.jobs.values()) {
          const delay = random.pick([0, 0, 200, plan.lease]);
          const data = { ...this.#payload(false), notBefore: world.date + delay };
          each.schedule(data, { delay, key: random.chance(0.5) ? random.pick(KEYS) : undefined });
        }
        // So that it inserts before others, and commits after them.
        if (random.chance(0.2)) await uow.flush().then(() => world.sleep(random.between(1, 150)));
      }),
    );
  }

  cancel(): Promise<void> {
    return this.uow.run(() => {
      for (const each of this.jobs.values()) each.cancel(world.random.pick(KEYS));
    });
  }

  async replay(name: string): Promise<void> {
    await this.subscriptions
      .get(name)!
      .replay({ reset: () => this.#reset(name), allowPruned: true });
  }

  async prune(): Promise<void> {
    await this.uow.pruneEvents(new Date(world.date), { aggregates: [this.#domain.Note] });
  }

  async redact(): Promise<void> {
    const id = this.#anyId();
    const repository = id.startsWith('a') ? this.#accounts : this.#notes;
    await this.uow.run(() => repository.redact(id, ({ data }) => ({ ...data, secret: '' })));
  }

  #anyId(): string {
    return world.random.pick(['a', 'n']) + String(world.random.integer(1, this.plan.aggregates));
  }

  async #load(id: string) {
    if (id.startsWith('a')) {
      const account = (await this.#accounts.find(id)) ?? new Account(id);
      this.#accounts.add(account);
      return account;
    }
    const note = (await this.#notes.find(id)) ?? new this.#domain.Note(id);
    this.#notes.add(note);
    return note;
  }

  #payload(plain: boolean): Payload {
    const { random } = world;
    const { moods } = this.plan;
    const mood = moods.length > 0 && random.chance(0.2) ? random.pick(moods) : 'fine';
    const priced = !plain && this.release.hasCodec && random.chance(0.3);
    return priced ? { mood, price: new Money(1) } : { mood };
  }

  #consume(consumer: Consumer): void {
    const { uow, plan, release } = this;
    const { name, kind, transactional, concurrency, timeout, attempts, ordering } = consumer;
    const { lease, pollInterval } = plan;
    const common = { lease, pollInterval, timeout, retry: { attempts, delay: 40 } };
    const onEvent = (event: RecordedEvent, { signal }: { signal: AbortSignal }) =>
      this.#handleEvent(consumer, event, signal);
    const onJob = (due: DueJob<Payload | undefined>, { signal }: { signal: AbortSignal }) =>
      this.#handleJob(consumer, due, signal);
    const { types, version, every } = release;
    if (kind === 'subscription') {
      const options = { ...common, types, concurrency, transactional, from: 'beginning' } as const;
      this.subscriptions.set(name, uow.subscribe(name, onEvent, options));
    } else if (kind === 'projection') {
      const rebuilding = { version, reset: () => this.#reset(name), allowPruned: true };
      const options = { ...common, ...rebuilding, types, concurrency, ordering };
      this.subscriptions.set(name, uow.projection(name, onEvent, options));
    } else if (kind === 'job') {
      this.jobs.set(name, job<Payload>(uow, name));
      this.jobs.get(name)!.handle(onJob, { ...common, concurrency, transactional });
    } else {
      recurring(uow, name, { every }, onJob, { ...common, transactional });
    }
  }

  async #handleEvent(consumer: Consumer, event: RecordedEvent, signal: AbortSignal): Promise<void> {
    const data = event.data as Payload;
    world.log(`${consumer.name} gets ${nameOf(event)}, ${event.type}, ${data.mood}`);
    this.checks.eventStarted(consumer, event, this.network);
    await this.#work(consumer, event.id, data, signal);
    // A transaction with an event is one whose lost answer can be looked into.
    if (consumer.name === 'exact' && event.type === 'Core' && world.random.chance(0.2))
      (await this.#load(`a-${world.random.hex(4)}`)).note({
        type: 'Reply',
        data: { mood: 'fine' },
      });
  }

  async #handleJob(consumer: Consumer, due: DueJob<Payload | undefined>, signal: AbortSignal) {
    const data = due.data ?? this.#payload(true);
    world.log(`${consumer.name} runs #${due.id.slice(-4)}, ${due.key ?? 'no key'}, ${data.mood}`);
    const ended = this.checks.jobStarted(consumer, due, signal);
    await this.#work(consumer, due.id, data, signal).finally(ended);
  }

  async #work(consumer: Consumer, id: string, data: Payload, signal: AbortSignal): Promise<void> {
    const { random, now: startedAt } = world;
    const { name, transactional, timeout } = consumer;
    if (transactional) {
      const effect = { consumer: name, serial: this.checks.nextSerial(), id };
      await this.uow.db(['write', effect], (tx) => tx.put('effects', effect));
    }
    const mood = this.checks.calm ? 'fine' : data.mood;
    if (mood === 'poison' || (mood === 'flaky' && random.chance(0.5))) throw new Refused(mood);
    if (mood === 'slow') await world.sleep(random.between(50, 900));
    else if (random.chance(0.5)) await world.sleep(random.between(0, 20));
    if (mood === 'hangs') {
      // Without a timeout, nothing could ever free what waits behind it.
      await world.sleep(timeout === undefined ? this.plan.lease * random.between(1, 4) : 1e9);
      signal.throwIfAborted();
    }
    if (!transactional) this.checks.handled(consumer, id, startedAt);
  }

  /** Empties the read model, and leaves a mark of when. */
  async #reset(consumer: string): Promise<void> {
    const mark = { consumer, serial: this.checks.nextSerial(), resetAt: world.now };
    await this.uow.db(['reset', consumer], (tx) => {
      tx.delete('effects', { consumer });
      tx.put('effects', mark);
    });
  }
}
