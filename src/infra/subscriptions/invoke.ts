import type { RecordedEvent } from '../../domain/event.js';
import { andFinally, type Awaitable } from '../support/async.js';
import type { Session } from '../stores/port.js';
import type { EventRow } from '../stores/records.js';
import { PostCommitError, TransactionStateError } from '../transaction/errors.js';
import { Origin } from '../transaction/origin.js';
import { runUnit } from '../transaction/propagation.js';
import type { Runtime } from './runtime.js';

/** Stores, in the handler's own transaction, that its event is handled. */
export type Acknowledge = (session: Session) => Promise<void>;

/** Calls the handler once. With `acknowledge`, in a unit that commits both or neither. */
export function invoke(
  runtime: Runtime,
  row: EventRow,
  event: RecordedEvent,
  attempt: number,
  acknowledge: Acknowledge | undefined,
): Awaitable<unknown> {
  const { ambient, instruments, settings } = runtime;
  const task = { running: true, subscriber: runtime };
  const context = ambient.detached(task, Origin.following(row));
  const handle = (): unknown =>
    settings.handler(event, { attempt, signal: runtime.stopping.signal });
  const call = acknowledge ? () => inUnit(runtime, handle, acknowledge) : handle;
  const traced = instruments
    ? () => instruments.handler({ event, subscription: settings.name, attempt }, call)
    : call;
  return andFinally(
    () => ambient.enter(context, traced),
    () => (task.running = false),
  );
}

async function inUnit(
  runtime: Runtime,
  handle: () => unknown,
  acknowledge: Acknowledge,
): Promise<void> {
  const { ambient, instruments, settings } = runtime;
  const { name } = settings;
  const outcome = { committed: false };
  const body = async (): Promise<void> => {
    const { scope } = ambient.inTransaction('A handler');
    scope.tx.callbacks.add({ afterCommit: () => (outcome.committed = true) }, scope);
    await handle();
    // Last, so that a process that freezes in its handler holds no lock that a takeover needs.
    if (scope.canCommit) await scope.use(acknowledge);
  };
  const run = (metadata?: Record<string, string>): Promise<void> =>
    runUnit(ambient, body, { name, metadata });
  try {
    await (instruments ? instruments.unit({ name, propagation: 'required' }, run) : run());
  } catch (error) {
    if (!outcome.committed || !(error instanceof PostCommitError)) throw error;
    ambient.reporter.error(error, { source: 'subscription', subscription: name });
  }
  if (!outcome.committed)
    throw new TransactionStateError(
      'The handler rolled its unit back, so its event is not handled.',
    );
}
