import { createHash } from 'node:crypto';
import type { AggregateCore } from '../../../domain/aggregate-core.js';
import { describeAggregate } from '../../../domain/errors.js';
import { decode } from '../../../domain/payload/decode.js';
import { encode } from '../../../domain/payload/encode.js';
import { UniqueViolationError } from '../../support/errors.js';
import { checkInteger, checkOptionNames } from '../../support/options.js';
import type { SnapshotRow } from '../../stores/records.js';
import { claimContent, isClaim, snapshotClaim } from '../../stores/snapshot-claims.js';
import type { TransactionManager } from '../../transaction/current/manager.js';
import type { Context } from '../../transaction/current/context.js';

export interface SnapshotOptions {
  /** A snapshot is taken once this many events have followed the last one. */
  readonly every: number;
  /** Raise it whenever `State`, `evolve` or an upcaster changes: older snapshots are then ignored. */
  readonly stateVersion: number;
}

/** What a load found in the table of snapshots, before it read any event. */
export interface Basis {
  /** That of the snapshot; `-Infinity` for one that must be replaced however short the stream. */
  readonly version: number;
  /** Nothing if there was no row. */
  readonly checksum: string | undefined;
  /**
   * Whether a new snapshot may replace that row without a claim. One of another `stateVersion` may
   * lack what a redaction erases, and so be stored again after it with the same checksum.
   */
  readonly replaceable: boolean;
}

export const NO_SNAPSHOT: Basis = { version: 0, checksum: undefined, replaceable: false };

/** A cache of one aggregate class's states. Nothing depends on a snapshot being there. */
export class Snapshots {
  constructor(
    private readonly manager: TransactionManager,
    private readonly type: string,
    private readonly options: SnapshotOptions,
  ) {
    checkOptionNames('`snapshots`', options, ['every', 'stateVersion']);
    const { every = null, stateVersion = null } = options as Partial<SnapshotOptions>;
    checkInteger('snapshots.every', every, 1);
    checkInteger('snapshots.stateVersion', stateVersion, 0);
  }

  /** Moves a blank aggregate to its snapshot, if it has one that can be trusted. */
  async restore(context: Context | undefined, core: AggregateCore): Promise<Basis> {
    const key = { aggregateType: this.type, aggregateId: core.id };
    const [row] = await this.manager.read(context, (session) => session.select('snapshots', key));
    if (!row) return NO_SNAPSHOT;
    const { version, checksum } = row;
    const isOwn = row.stateVersion === this.options.stateVersion;
    const unusable = { version: -Infinity, checksum, replaceable: isOwn || isClaim(row) };
    if (!isOwn || checksum !== checksumOf(row)) return unusable;
    try {
      core.state = decode(row.state, core.statics.codecs);
    } catch {
      // A codec has gone since it was taken; the events rebuild it.
      return unusable;
    }
    core.version = version;
    return { version, checksum, replaceable: true };
  }

  isDue(context: Context | undefined, version: number, basis: Basis): boolean {
    return context?.readOnly !== true && version - basis.version >= this.options.every;
  }

  /** Gives an aggregate's next snapshot a row to replace. */
  async claim({ database }: Context, aggregateId: string, { checksum }: Basis): Promise<void> {
    const { direct } = database.backend;
    const key = { aggregateType: this.type, aggregateId };
    if (checksum === undefined) await direct.insert('snapshots', [snapshotClaim(key)]);
    else await direct.update('snapshots', { ...key, checksum }, claimContent());
  }

  /**
   * Fixes a state that was just rebuilt from committed events, and stores it in the background,
   * unless the row that it was based on has gone since: its events may have been redacted.
   */
  take(context: Context | undefined, core: AggregateCore, { checksum }: Basis): void {
    this.inBackground(context, async ({ database }) => {
      const { aggregateType, aggregateId, ...content } = this.#rowOf(core);
      const seen = { aggregateType, aggregateId, checksum };
      await database.backend.direct.update('snapshots', seen, content);
    });
  }

  inBackground(context: Context | undefined, work: (context: Context) => Promise<void>): void {
    this.manager.spawn(context, async (own) => {
      try {
        await work(own);
      } catch (error) {
        // A duplicate means that another process is taking one.
        if (!(error instanceof UniqueViolationError))
          this.manager.reporter.error(error, { source: 'snapshot' });
      }
    });
  }

  #rowOf({ id, version, state, statics }: AggregateCore): SnapshotRow {
    const describe = () => ({
      subject: `A snapshot of ${describeAggregate(this.type, id)}`,
      root: 'state',
    });
    const content = {
      aggregateType: this.type,
      aggregateId: id,
      version,
      stateVersion: this.options.stateVersion,
      state: encode(state, describe, { codecs: statics.codecs, exact: true }),
    };
    return { ...content, checksum: checksumOf(content) };
  }
}

function checksumOf({
  aggregateType,
  aggregateId,
  version,
  stateVersion,
  state,
}: Omit<SnapshotRow, 'checksum'>): string {
  return createHash('sha256')
    .update([aggregateType, aggregateId, version, stateVersion, state].join('\0'))
    .digest('hex');
}
