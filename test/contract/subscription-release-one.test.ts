import { describe, expect, test } from 'vitest';
import { onStores } from '../support/harness.js';
import { HAS_RELEASE_ONE, releaseOne } from '../support/release-one.js';
import { BEGINNING, dealtOut, eventually } from '../support/subscriptions.js';
import { deploy, ids, lister, only } from '../support/versions.js';

const openReleaseOne = releaseOne();
const taking = (...types: string[]) => ({ ...BEGINNING, transactional: true, types });

onStores({ sql: true }, (harness) => {
  describe.skipIf(!HAS_RELEASE_ONE)('beside release 1', () => {
    test('processes with the same types share the work, and each sees the other catch up', async () => {
      const [old, { uow, commit }] = [openReleaseOne(harness.database), deploy(harness)];
      const { seen, handle } = lister();
      const first = old.subscribe('s', handle, taking('A'));
      const second = uow.subscribe('s', handle, taking('A'));
      await dealtOut(first, 32, 32);
      const all = await commit(ids(30), 'A', 'B');
      await first.caughtUp();
      await second.caughtUp();
      expect(seen.sort()).toEqual(only('A', all));
    });

    test.each(['old', 'new'])(
      'an added type comes once through a deployment, a rollback and another (%s started first)',
      async (first) => {
        const [old, { uow, commit }] = [openReleaseOne(harness.database), deploy(harness)];
        const { seen, handle } = lister();
        const startOld = () => old.subscribe('s', handle, taking('A'));
        const startNew = () => uow.subscribe('s', handle, taking('A', 'B'));
        let before = first === 'old' ? startOld() : undefined;
        await before?.caughtUp();
        const next = startNew();
        const all = await commit(ids(30), 'B', 'A');
        await next.caughtUp();
        before ??= startOld();
        await dealtOut(next, 0, 64);
        all.push(...(await commit(ids(30), 'B', 'A')));
        await next.caughtUp();
        expect(seen.toSorted()).toEqual(all.sort());

        await next.stop();
        const rolledBack = await commit(ids(30), 'B', 'A');
        await before.caughtUp();
        expect(await old.subscriptions.status()).toMatchObject([{ name: 's', backlog: 0 }]);
        await startNew().caughtUp();
        expect(seen.sort()).toEqual([...all, ...rolledBack].sort());
      },
    );

    test('a process with fewer types stands by until release 1 has stopped', async () => {
      const [old, { uow, commit }] = [openReleaseOne(harness.database), deploy(harness)];
      const [here, there] = [lister(), lister()];
      const first = old.subscribe('s', here.handle, taking('A', 'B'));
      await first.caughtUp();
      const second = uow.subscribe('s', there.handle, taking('A'));
      await dealtOut(second, 0, 64);
      const during = await commit(ids(30), 'A', 'B');
      await eventually(() => expect(here.seen.toSorted()).toEqual(during.sort()));
      await first.stop();
      const after = await commit(ids(30), 'A', 'B');
      await second.caughtUp();
      expect(there.seen.sort()).toEqual(only('A', after));
      expect(await second.status()).toMatchObject({ backlog: 0 });
    });

    test('what release 1 could not read is handled while it still runs', async () => {
      const old = openReleaseOne(harness.database);
      const { uow, commit } = deploy(harness);
      const all = await commit(ids(10), 'A');
      const setData = (json: string) =>
        harness.database.query(`update aftercommit_events set data = '${json}'`);
      await setData('{"$":"codec:Missing","value":0}');
      const { seen, handle } = lister();
      const first = old.subscribe('s', handle, BEGINNING);
      await first.caughtUp();
      expect((await first.status()).parked).toHaveLength(10);
      await setData('0');
      await uow.subscribe('s', handle, BEGINNING).caughtUp();
      expect(seen.sort()).toEqual(all);
    });
  });
});
