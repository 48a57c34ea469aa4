import { createHash } from 'node:crypto';
import type { AggregateCore } from '../../../domain/aggregate-core.js';
import { describeAggregate } from '../../../domain/errors.js';
import { decode } from '../../../domain/payload/decode.js';
import { encode } from '../../../domain/payload/encode.js';
import { UniqueViolationError } from '../../support/errors.js';
import { checkInteger, checkOptionNames } from '../../support/options.js';
import type { Session } from '../../stores/port.js';
import type { SnapshotRow } from '../../stores/records.js';
import type { TransactionManager } from '../../transaction/current/manager.js';
import type { Context } from '../../transaction/current/context.js';

export interface SnapshotOptions {
  /** A snapshot is taken once this many events have followed the last one. */
  readonly every: number;
  /** Raise it whenever `State`, `evolve` or an upcaster changes: older snapshots are then ignored. */
  readonly stateVersion: number;
}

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
  async restore(
    context: Context | undefined,
    core: AggregateCore,
  ): Promise<'restored' | 'none' | 'unusable'> {
    const key = { aggregateType: this.type, aggregateId: core.id };
    const [row] = await this.manager.read(context, (session) => session.select('snapshots', key));
    if (!row) return 'none';
    if (row.stateVersion !== this.options.stateVersion || row.checksum !== checksumOf(row))
      return 'unusable';
    try {
      core.state = decode(row.state, core.statics.codecs);
    } catch {
      // A codec has gone since it was taken; the events rebuild it.
      return 'unusable';
    }
    core.version = row.version;
    return 'restored';
  }

  isDue(context: Context | undefined, version: number, lastSnapshot: number): boolean {
    return context?.readOnly !== true && version - lastSnapshot >= this.options.every;
  }

  /** Fixes a state that was just rebuilt from committed events, and stores it in the background. */
  take(context: Context | undefined, core: AggregateCore): void {
    this.inBackground(context, ({ database }) =>
      putSnapshot(database.backend.direct, this.#rowOf(core)),
    );
  }

  inBackground(context: Context | undefined, work: (context: Context) => Promise<void>): void {
    this.manager.spawn(context, async (own) => {
      try {
        await work(own);
      } catch (error) {
        // A duplicate means that another process has just taken one.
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

async function putSnapshot(session: Session, row: SnapshotRow): Promise<void> {
  const { aggregateType, aggregateId, ...content } = row;
  if (!(await session.update('snapshots', { aggregateType, aggregateId }, content)))
    await session.insert('snapshots', [row]);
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
