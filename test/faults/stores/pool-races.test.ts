import { LockTimeoutError } from 'aftercommit';
import { sql } from 'drizzle-orm';
import { expect, test } from 'vitest';
import { onStores } from '../../support/harness.js';
import { holdingProxy } from '../../support/holding-proxy.js';
import { forever, latch, rejection } from '../../support/latch.js';
import { openStore } from '../../support/open-store.js';

onStores({ server: true }, (h) => {
  test('a cancel that reaches the server late does not hit the next unit', async () => {
    const proxy = await holdingProxy(h.database.address);
    const { uow, write } = h.open({
      store: openStore(h.database.kind, proxy.address, { poolSize: 1 }),
    });
    const id = h.can.errorsAbort ? sql`pg_backend_pid()` : sql`connection_id()`;
    const connection = () => uow.db.select({ id }).from(sql`(select 1) as one`);
    const before = await connection();

    const stop = new AbortController();
    const statement = proxy.holdAt(/marker/, 'answer');
    const unit = rejection(uow.run(() => write(1, 'marker'), { signal: stop.signal }));
    const slow = await statement;
    const cancel = proxy.holdAt(/pg_cancel_backend|kill query/, 'request');
    stop.abort();
    await cancel;
    slow.answer.release();
    await unit;
    // The cancel is still on its way, so whatever ran on that connection now could be hit.
    expect(await connection()).not.toEqual(before);
  });

  test('a connection that comes free goes to a caller who is queueing in the driver', async () => {
    let stuck = false;
    const { uow, rows } = h.open({
      storeOptions: { poolSize: 2, lockTimeout: 700, onConnect: () => stuck && forever },
    });
    const [holding, done] = [latch(), latch()];
    const holder = uow.run(() =>
      rows()
        .then(() => holding.open())
        .then(() => done.opened),
    );
    await holding.opened;
    // Its connection keeps the pool's other place after it has given up.
    stuck = true;
    expect(await rejection(rows())).toBeInstanceOf(LockTimeoutError);
    const queueing = rows();
    done.open();
    await holder;
    expect(await queueing).toEqual([]);
  });
});
