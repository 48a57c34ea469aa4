import { randomUUID } from 'node:crypto';
import { describeAggregate } from '../../../domain/errors.js';
import { SerializationError } from '../../support/errors.js';
import type { Session } from '../port.js';
import { streamVersion } from '../stream-version.js';

/**
 * Makes every other append to a stream wait for this transaction, at no cost to appends that meet
 * no lock. It inserts the stream's next version and deletes it again: until the transaction ends,
 * the server's unique index makes anybody who inserts that version wait.
 */
export async function reserveNextVersion(
  session: Session,
  aggregateType: string,
  aggregateId: string,
): Promise<void> {
  for (let tried = 0; ;) {
    const version = (await streamVersion(session, aggregateType, aggregateId)) + 1;
    if (version === tried) {
      throw new SerializationError(
        `${describeAggregate(aggregateType, aggregateId)} changed after this transaction's ` +
          'snapshot was taken, so it cannot be locked. Repeat the unit.',
      );
    }
    tried = version;
    const key = { aggregateType, aggregateId, version };
    const blank = {
      type: '',
      schemaVersion: 0,
      data: '{}',
      metadata: '{}',
      recordedAt: 0,
      partition: 0,
    };
    if (await session.append([{ ...key, ...blank, position: null, id: randomUUID() }])) continue;
    await session.delete('events', key);
    return;
  }
}
