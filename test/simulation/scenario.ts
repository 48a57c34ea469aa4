// One run: processes start, work and faults come at random, the faults stop, and all must get done.
import { AftercommitError } from 'aftercommit';
import type { HoldRow, JobRow } from '../../src/infra/stores/records.js';
import { Application } from './application.js';
import { Checks } from './checks.js';
import { Network } from './network.js';
import { type Harm, type Operation, type Plan, planFor, type Release } from './plan.js';
import { storage } from './platform/async-hooks.js';
import { describeError, Process, startWorld, world } from './scheduler.js';
import { Server } from './server/server.js';
import { shorten } from './trace.js';

/** Once the faults have stopped, all that is owed is done within this time. */
const RECOVERY_LIMIT_MS = 25_000;
/** And what is done stays done for this long, which lets late requests and repeats show. */
const AFTERMATH_MS = 300;
const LOOK_MS = 200;

export interface Outcome {
  readonly failure: string | undefined;
  /** In virtual milliseconds. */
  readonly duration: number;
}

export async function runScenario(seed: number, epoch: number, trace?: string[]): Promise<Outcome> {
  const scheduler = startWorld(seed, epoch, trace);
  const onRejection = (error: unknown) => scheduler.fail(`Unhandled: ${describeError(error)}`);
  process.on('unhandledRejection', onRejection);
  try {
    await scheduler.run(() => new Scenario(planFor(scheduler.random)).run());
    // Node tells of unhandled rejections only once it has a turn of its own.
    await new Promise((resolve) => global.setImmediate(resolve));
  } finally {
    process.off('unhandledRejection', onRejection);
    storage.disable();
  }
  return { failure: scheduler.failure, duration: scheduler.now };
}

/** A place that a process runs in, and its successors after it. */
interface Host {
  readonly process: Process;
  readonly network: Network;
  readonly release: Release;
  app?: Application;
  closing?: boolean;
}

class Scenario {
  readonly #server = new Server();
  readonly #checks: Checks;
  readonly #hosts: Host[] = [];
  /** The one that new processes get. */
  #release: Release;
  #started = 0;
  /** The harms that are still to take their course. */
  #pending = 0;

  constructor(private readonly plan: Plan) {
    this.#checks = new Checks(plan, this.#server);
    this.#release = plan.releases[0]!;
  }

  async run(): Promise<void> {
    const { plan } = this;
    const { weather, duration, harms, operations } = plan;
    const { random } = world;
    world.log(JSON.stringify(plan));

    // The first release stores its names in peace, so that it is plain what they are owed.
    const faults = weather.faults;
    weather.faults = [];
    for (let index = 0; index < plan.processes; index++) this.#start(index);
    await world.sleep(weather.latency * 40);
    weather.faults = faults;

    const sometime = (count: number, action: () => void) => {
      for (; count > 0; count--) world.after(random.between(0, duration), undefined, action);
    };
    // In bursts, so that there are backlogs and batches.
    for (let left = plan.commands, burst; left > 0; left -= burst) {
      const size = (burst = random.pick([1, 1, 2, 6]));
      sometime(1, () => this.#commands(size));
    }
    for (const harm of harms) sometime(random.integer(1, 3), () => this.#harm(harm));
    for (const operation of operations)
      sometime(random.integer(1, 4), () => this.#operate(operation));
    await world.sleep(duration);
    while (this.#pending > 0) await world.sleep(LOOK_MS);

    world.log('THE FAULTS STOP');
    weather.faults = [];
    this.#checks.calm = true;
    this.#release = plan.releases.at(-1)!;
    if (random.chance(0.5)) this.#commands(3);
    await this.#recover();
  }

  /** Only what a new release or a mended handler needs is done by hand. No process is restarted else. */
  async #recover(): Promise<void> {
    const since = world.now;
    for (let doneAt = Infinity; world.now < doneAt + AFTERMATH_MS;) {
      const outdated = this.#hosts.findIndex(({ release }) => release !== this.#release);
      if (outdated >= 0) this.#restart(outdated);
      this.#retryAll();
      const left = this.#checks.outstanding(since);
      doneAt = left || outdated >= 0 ? Infinity : Math.min(doneAt, world.now);
      if (left && world.now - since > RECOVERY_LIMIT_MS) world.fail(`It has stalled: ${left}.`);
      await world.sleep(LOOK_MS);
    }
  }

  #start(index: number): void {
    const process = new Process(`p${++this.#started}`);
    const network = new Network(this.#server, process, this.plan.weather);
    const host: Host = (this.#hosts[index] = { process, network, release: this.#release });
    world.log(`STARTS with release ${host.release.number}`, process.name);
    world.after(0, process, () => {
      host.app = new Application(this.plan, host.release, network, this.#checks);
    });
  }

  #kill({ process, network }: Host): void {
    process.state = 'dead';
    network.dropAll();
  }

  /** A clean stop. Its successor may start before it is over, as in a rollout. */
  #restart(index: number): void {
    const host = this.#hosts[index]!;
    if (host.closing || host.process.state === 'dead') return;
    world.log('CLOSES', host.process.name);
    this.#within(host, async ({ uow }) => {
      await uow.close({ timeout: world.random.pick([100, 1000]) });
      this.#kill(host);
    });
    host.closing = true;
    this.#later(world.random.between(0, 300), () => this.#start(index));
  }

  #harm(harm: Harm): void {
    const { random } = world;
    const index = random.integer(0, this.#hosts.length - 1);
    const host = this.#hosts[index]!;
    const { process, network } = host;
    const spell = random.between(50, this.plan.lease * 2.5);
    if (harm === 'go back') {
      const [backup, at] = [this.#server.tables.backup(), world.now];
      const { wentBackAt } = this.#server;
      this.#later(random.pick([20, 200, 2000]) * random.between(0.5, 1), () => {
        // A backup of a history that has been given up is another database, not an earlier state.
        if (this.#server.wentBackAt !== wentBackAt) return;
        world.log(`THE DATABASE GOES BACK to ${at.toFixed(1)}`);
        this.#server.goBackTo(backup);
        if (random.chance(0.5)) this.#commands(random.integer(1, 6));
      });
    } else if (harm === 'deploy') {
      this.#release = random.pick(this.plan.releases);
      for (const each of this.#hosts.keys())
        if (random.chance(0.7)) this.#later(random.between(0, 1500), () => this.#restart(each));
    } else if (harm === 'restart') {
      this.#restart(index);
    } else if (process.state === 'running' && !host.closing) {
      world.log(`${harm.toUpperCase()} for ${Math.round(spell)} ms`, process.name);
      if (harm === 'kill') this.#kill(host);
      else if (harm === 'pause') process.state = 'paused';
      else network.cutUntil = world.now + spell;
      network.slowUntil = Math.max(network.slowUntil, world.now + spell);
      this.#later(spell, () => (harm === 'kill' ? this.#start(index) : world.resume(process)));
    }
  }

  #operate(operation: Operation): void {
    const { random } = world;
    const { name, kind } = random.pick(this.plan.consumers);
    const parked = this.#parkedEvents();
    const hold = parked.length > 0 ? random.pick(parked) : undefined;
    this.#within(random.pick(this.#hosts), async (app) => {
      world.log(operation.toUpperCase());
      if (operation === 'cancel' || operation === 'prune' || operation === 'redact') {
        await app[operation]();
      } else if (operation === 'replay') {
        if (app.subscriptions.has(name)) await app.replay(name);
      } else if (operation === 'retry') {
        await (kind === 'job' ? app.jobs : app.subscriptions).get(name)?.retryParked();
      } else if (hold && app.subscriptions.has(name)) {
        this.#checks.skipped.add(`${name} ${hold.eventId}`);
        await app.subscriptions.get(name)!.skipParked(hold.eventId);
      }
    });
  }

  /** What the handlers parked. What an old release could not read must come back by itself. */
  #retryAll(): void {
    const byHand = ({ error }: HoldRow | JobRow) => !/codec|UnreadableEvent/i.test(error ?? '');
    const holds = this.#parkedEvents().filter(byHand);
    const jobs = this.#server.tables
      .rows<JobRow>('jobs', { runAt: null, owner: null })
      .filter(byHand);
    if (holds.length + jobs.length === 0) return;
    this.#within(world.random.pick(this.#hosts), async (app) => {
      for (const { eventId } of holds)
        for (const each of app.subscriptions.values()) await each.retryParked(eventId);
      for (const { name, key } of jobs) await app.jobs.get(name)?.retryParked(key);
    });
  }

  #parkedEvents(): HoldRow[] {
    return this.#server.tables.rows<HoldRow>('holds', { retryAt: null });
  }

  #commands(count: number): void {
    for (; count > 0; count--)
      world.after(world.random.pick([0, 0, 10, 60]), undefined, () =>
        this.#within(world.random.pick(this.#hosts), (app) => app.command()),
      );
  }

  /** Starts work in a process. It may fail with any of the library's errors. */
  #within(host: Host, work: (app: Application) => Promise<unknown>): void {
    world.after(0, host.process, () => {
      work(host.app!).catch((error: unknown) => {
        world.log(`refused: ${shorten(String(error))}`);
        if (!(error instanceof AftercommitError)) world.fail(`Thrown: ${describeError(error)}`);
      });
    });
  }

  #later(delay: number, action: () => void): void {
    this.#pending++;
    world.after(delay, undefined, () => {
      this.#pending--;
      action();
    });
  }
}
