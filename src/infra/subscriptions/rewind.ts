import { InvalidArgumentError, quote } from '../../domain/errors.js';
import { HandlerCalls } from '../delivery/handler-calls.js';
import { PrunedHistoryError } from '../log/errors.js';
import type { FilterHistory } from '../log/filter-history.js';
import { projectionKey, REAL_PARTITIONS, writeProjectionNote } from '../log/projection-rows.js';
import { assertUnpruned, lockPruning } from '../log/pruned.js';
import type { Session } from '../stores/port.js';
import { ignore, pause } from '../support/async.js';
import { ClosedError } from '../support/errors.js';
import { Origin } from '../transaction/origin.js';
import { runUnit } from '../transaction/run/propagation.js';
import type { Filters } from './filters.js';
import type { RebuildProgress } from './projection/rebuild-progress.js';
import type { Runtime } from './runtime.js';
import type { ProjectionSettings } from './settings.js';
import type { Standing } from './standing.js';
import type { ReplayOptions } from './types.js';

const FIRST_RETRY_MS = 250;
const MAX_RETRY_MS = 30_000;

/** A replay always rewinds. A raised version does so unless another process was first. */
type Reason = 'replay' | 'version';

/** Stops every process, then runs `reset` and goes back to the beginning, in one transaction. */
export class Rewinds {
  /** Why this process's version cannot be built, if waiting will not help. */
  refusal: Error | undefined;
  /** A projection's `reset` is watched as its handler is. */
  readonly resets: HandlerCalls<undefined>;
  #last: Promise<unknown> = Promise.resolve();
  #raising = false;

  constructor(
    private readonly runtime: Runtime,
    private readonly filters: Filters,
    private readonly standing: Standing,
    private readonly rebuildProgress: RebuildProgress,
  ) {
    const { manager, settings, stopping } = runtime;
    this.resets = new HandlerCalls(manager, settings, stopping.signal, {
      projection: settings.name,
      describe: () => `The \`reset\` of projection ${quote(settings.name)}`,
      report: (_subject, error) => runtime.report(error),
    });
  }

  replay(options: ReplayOptions): Promise<void> {
    return this.#inTurn('replay', options);
  }

  /** Starts on a projection's higher version, and keeps trying in the background. */
  raiseIfDue(): void {
    if (this.#raising || !this.runtime.isAhead) return;
    this.#raising = true;
    void this.#raise().then(() => (this.#raising = false));
  }

  async #raise(): Promise<void> {
    const { runtime } = this;
    for (let wait = FIRST_RETRY_MS; runtime.isAhead && !runtime.stopped; wait *= 2) {
      try {
        await this.#inTurn('version', {});
      } catch (error) {
        this.refusal = error instanceof PrunedHistoryError ? error : undefined;
        runtime.troubles.report('rebuild', error);
        await pause(Math.min(wait, MAX_RETRY_MS), runtime.stopping.signal);
      }
    }
  }

  #inTurn(reason: Reason, options: ReplayOptions): Promise<void> {
    const rewound = this.#last.then(() => this.#rewind(reason, options));
    this.#last = rewound.catch(ignore);
    return rewound;
  }

  async #rewind(reason: Reason, options: ReplayOptions): Promise<void> {
    const { runtime, standing } = this;
    const { lease, control, settings } = runtime;
    const reset: ProjectionSettings['reset'] = options.reset ?? settings.projection?.reset;
    const { allowPruned = settings.projection?.allowPruned } = options;
    const checkPruning = (session: Session): Promise<void> =>
      allowPruned ? lockPruning(session) : assertUnpruned(session, settings.name, runtime.filter);
    runtime.assertRunning();
    await runtime.until(() => Promise.resolve(lease.id !== undefined && !standing.isOutdated));
    if (runtime.isSuperseded && reason === 'replay') throw this.#superseded();
    try {
      await this.#setMode('replaying');
      const { id = '' } = lease;
      // Before `reset` too, which may clear what no rollback brings back.
      await checkPruning(control);
      await runtime.until(() => vacate(runtime));
      const history = await this.filters.refresh();
      await this.#inUnit(async (signal) => {
        const { projection } = settings;
        if (projection && !(await this.#stamp(history, projection, reason))) return;
        await (signal ? reset?.({ signal }) : (reset as ReplayOptions['reset'])?.());
        await runtime.manager.statement(true, async (session) => {
          await checkPruning(session);
          await this.#goBack(session, history, id);
        });
      });
      if (settings.projection) await this.filters.refresh();
      await this.rebuildProgress.tell();
    } finally {
      // If this fails, the next renewal stores the role.
      await this.#setMode('running').catch(ignore);
    }
  }

  async #setMode(mode: 'replaying' | 'running'): Promise<void> {
    this.standing.setMode(mode);
    this.runtime.chores.wake();
    await this.runtime.shared.heartbeat.leases.renew();
  }

  /** @param body Gets a signal if this is a projection. */
  async #inUnit(body: (signal?: AbortSignal) => Promise<void>): Promise<void> {
    const { manager, settings } = this.runtime;
    const { name, projection } = settings;
    const run = (signal?: AbortSignal): Promise<void> =>
      runUnit(manager, () => body(signal), { propagation: 'requiresNew', name });
    await (projection ? this.resets.call(undefined, Origin.start(), run) : run());
  }

  /** Stores a projection's version. Of processes that try at once, the others wait here, and get false. */
  async #stamp(
    history: FilterHistory,
    { version }: ProjectionSettings,
    reason: Reason,
  ): Promise<boolean> {
    const { runtime } = this;
    const { name } = runtime.settings;
    const key = projectionKey(history.notes);
    const base = this.#startsAfresh(history) ? runtime.filter : history.base;
    const total = await runtime.log.end();
    const { position, error } = writeProjectionNote(history.notes, { version, total, base });
    const older = { ...key, version: { lte: reason === 'replay' ? version : version - 1 } };
    return runtime.manager.statement(true, async (session) => {
      if ((await session.update('holds', older, { version, position, error })) === 0) {
        if (reason === 'replay') throw this.#superseded();
        return false;
      }
      // One that took partitions as the others let go must not commit between `reset` and the rewind.
      const all = { subscription: name, partition: REAL_PARTITIONS };
      await session.update('partitions', all, { owner: null });
      return true;
    });
  }

  async #goBack(session: Session, history: FilterHistory, id: string): Promise<void> {
    const subscription = this.runtime.settings.name;
    // Only while this row has stood have the others been keeping still.
    const role = 'replaying';
    const stood = (await session.update('workers', { subscription, id, role }, { role })) > 0;
    if (!stood || this.runtime.stopped) {
      throw new ClosedError(
        'This process stopped or lost its lease during the reset, so nothing was changed. Replay again.',
      );
    }
    const all = { subscription, partition: REAL_PARTITIONS };
    await session.update('partitions', all, { position: 0, owner: null });
    await session.delete('holds', { subscription });
    await this.filters.rewind(session, history, this.#startsAfresh(history) ? [] : history.entries);
  }

  /** A new version owes nothing to the filters of the old one. */
  #startsAfresh({ projection }: FilterHistory): boolean {
    return projection?.version !== this.runtime.settings.projection?.version;
  }

  #superseded(): InvalidArgumentError {
    const { name, projection } = this.runtime.settings;
    return new InvalidArgumentError(
      `Projection ${quote(name)} has been built by a higher version than this process's ` +
        `${projection?.version ?? 1}, so it cannot be replayed from here. Use the newer code.`,
    );
  }
}

/** Whether the live processes have let go. If so, makes sure that no evicted one can still commit. */
async function vacate({ control, settings }: Runtime): Promise<boolean> {
  const subscription = settings.name;
  const all = { subscription, partition: REAL_PARTITIONS };
  const partitions = await control.select('partitions', all);
  const owners = [...new Set(partitions.flatMap(({ owner }) => owner ?? []))];
  if (owners.length === 0) return true;
  if ((await control.count('workers', { subscription, id: { in: owners } })) > 0) return false;
  await control.update('partitions', { subscription, owner: { in: owners } }, { owner: null });
  return true;
}
