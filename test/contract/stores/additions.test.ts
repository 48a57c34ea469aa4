import { randomBytes } from 'node:crypto';
import { copyLog, createUnitOfWork, SchemaVersionError, type Store } from 'aftercommit';
import { job } from 'aftercommit/jobs';
import { memory } from 'aftercommit/testing';
import { expect, onTestFinished, test, vi } from 'vitest';
import { restore } from '../../formats/restore.js';
import { installCli } from '../../support/cli.js';
import type { Database, SqlKind } from '../../support/databases.js';
import { Counter } from '../../support/domain.js';
import { onStores } from '../../support/harness.js';
import { openStore } from '../../support/open-store.js';
import { HAS_RELEASE_ONE, releaseOne } from '../../support/release-one.js';
import { POSTGRES } from '../../support/store-kinds.js';

const cli = installCli();
const openReleaseOne = releaseOne();

async function addOne(store: Store): Promise<void> {
  await using uow = createUnitOfWork({ store });
  const counter = new Counter(randomBytes(4).toString('hex'));
  counter.add();
  await uow.run(() => uow.repository(Counter).add(counter));
}

function additionsOf(database: Database): Promise<unknown> {
  return database.query('select * from aftercommit_additions').catch(() => 'no journal');
}

onStores({ sql: true }, ({ kind: anyKind }) => {
  const kind = anyKind as SqlKind;

  test.skipIf(!HAS_RELEASE_ONE)('release 1 opens a database that has had additions', async () => {
    const database = await restore(kind, '1');
    await Promise.all([1, 2].map(() => addOne(openStore(kind, database.address))));
    expect(await additionsOf(database)).toEqual([{ version: 1 }]);
    expect(await database.query('select * from aftercommit_jobs')).toEqual([]);
    expect(await openReleaseOne(database).subscriptions.status()).toHaveLength(2);
  });

  test('additions of a later release do no harm', async () => {
    const database = await restore(kind, '1');
    await addOne(openStore(kind, database.address));
    await database.query('insert into aftercommit_additions values (99)');
    await addOne(openStore(kind, database.address));
    expect(await database.query('select id from aftercommit_events')).toHaveLength(8);
  });

  test('with migrate: false, format 1 is used and copied as it is, until the command adds to it', async () => {
    const database = await restore(kind, '1');
    const { address } = database;
    const store = openStore(kind, address, { migrate: false });
    await addOne(store);
    expect(await copyLog(store, memory())).toMatchObject({ events: 7 });
    const errors: unknown[] = [];
    await using uow = createUnitOfWork({ store, onError: (error) => errors.push(error) });
    const mail = job(uow, 'mail');
    const schedule = () => uow.run(() => mail.schedule(1));
    await expect(schedule()).rejects.toThrow(/aftercommit_jobs. Run `aftercommit migrate`/);
    const handled = vi.fn();
    mail.handle(handled);
    await expect(uow.drain()).rejects.toThrow(SchemaVersionError);
    expect((await cli.run('status', address)).stdout).toContain('Log: 7 events');
    expect(errors).toEqual([expect.any(SchemaVersionError)]);
    const { stdout } = await cli.run('migrate', address, '--sql');
    expect(stdout).toContain('aftercommit_jobs');
    expect(stdout).not.toMatch(/aftercommit_(events|migrations)/);
    expect(await additionsOf(database)).toBe('no journal');

    expect(await cli.json('migrate', address)).toEqual([{ from: 1, to: 1, added: 1 }]);
    expect(await additionsOf(database)).toEqual([{ version: 1 }]);
    await schedule();
    await uow.drain();
    expect(handled).toHaveBeenCalledOnce();
  });
});

onStores(POSTGRES, (harness) => {
  test('a role that may not create tables goes on in format 1, and the command says why it cannot add', async () => {
    const role = `aftercommit_${randomBytes(6).toString('hex')}`;
    await harness.database.query(`create role ${role}`);
    onTestFinished(async () => {
      await harness.database.query(`drop role ${role}`);
    });
    const database = await restore('postgres', '1');
    await database.query(`revoke create on schema public from public;
      grant all on all tables in schema public to ${role}`);
    const limited = new URL(database.address);
    limited.searchParams.set('options', `-c role=${role}`);

    await addOne(openStore('postgres', limited.href));
    expect(await additionsOf(database)).toBe('no journal');
    expect((await cli.run('migrate', limited.href)).stderr).toContain('permission denied');
    // Nor may it read the tables that another role adds.
    await cli.run('migrate', database.address);
    await addOne(openStore('postgres', limited.href));
    expect(await database.query('select id from aftercommit_events')).toHaveLength(8);
  });
});
