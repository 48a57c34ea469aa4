import { InvalidArgumentError, TransactionStateError } from 'aftercommit';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { onStores } from '../../support/harness.js';
import { rejection } from '../../support/latch.js';
import { POSTGRES } from '../../support/store-kinds.js';

onStores(POSTGRES, (h) => {
  /** A snapshot from before note 2, of a transaction that stays open. */
  async function open() {
    const app = h.open();
    await app.write(1);
    const exporter = new pg.Client(h.database.address);
    await exporter.connect();
    onTestFinished(() => exporter.end());
    await exporter.query('begin isolation level repeatable read');
    const { rows } = await exporter.query<{ id: string }>('select pg_export_snapshot() as id');
    await app.write(2);
    const onSnapshot = <T>(work: () => Promise<T>, config: object = {}) =>
      app.uow.db.transaction(work, { snapshot: rows[0]!.id, ...config } as never);
    return { ...app, onSnapshot };
  }

  test('db.transaction reads from the snapshot that it is given', async () => {
    const { uow, rows, onSnapshot } = await open();
    expect(await onSnapshot(rows, { isolationLevel: 'repeatable read' })).toEqual([1]);
    expect(await onSnapshot(() => onSnapshot(rows))).toEqual([1]);
    expect(await uow.run(() => onSnapshot(rows))).toEqual([1]);
    expect(await rows()).toEqual([1, 2]);
  });

  test('a snapshot that cannot apply is refused', async () => {
    const { uow, rows, counters, onSnapshot } = await open();
    for (const first of [rows, () => counters.find('c')]) {
      const late = uow.run(async () => first().then(() => onSnapshot(rows)));
      expect(await rejection(late)).toBeInstanceOf(TransactionStateError);
    }
    const begun = uow.run(() => onSnapshot(rows), { isolation: 'repeatable read' });
    expect(await rejection(begun)).toBeInstanceOf(TransactionStateError);
    await expect(onSnapshot(rows, { isolationLevel: 'read committed' })).rejects.toThrow(
      'isolation level',
    );
    await expect(onSnapshot(rows, { snapshot: '0-0' })).rejects.toThrow('snapshot');
    for (const snapshot of ['', "1-1'; select '", 7])
      expect(await rejection(onSnapshot(rows, { snapshot }))).toBeInstanceOf(InvalidArgumentError);
  });
});

onStores({ sql: true, errorsAbort: false }, (h) => {
  test('a database without exported snapshots refuses one', async () => {
    const { uow, rows } = h.open();
    const refused = uow.db.transaction(rows, { snapshot: '00000003-0000001B-1' } as never);
    expect(await rejection(refused)).toBeInstanceOf(InvalidArgumentError);
  });
});
