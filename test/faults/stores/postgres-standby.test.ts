import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ConnectionLostError, createUnitOfWork } from 'aftercommit';
import { postgres } from 'aftercommit/postgres';
import pg from 'pg';
import { expect, onTestFinished, test, vi } from 'vitest';
import { SERVER_URLS } from '../../support/databases.js';
import { rejection } from '../../support/latch.js';
import { startOwnServer } from '../own-server.js';

const skip = !SERVER_URLS.postgres || process.env.STORES?.split(',').includes('postgres') === false;

test.skipIf(skip)(
  'a standby serves reads, and its refusals are outages even as it is promoted',
  async () => {
    const server = await startOwnServer('postgres');
    onTestFinished(server.remove);
    const query = async (text: string) => {
      await using uow = createUnitOfWork({ store: postgres(server.url) });
      return (await uow.db.$client!.query<Record<string, string>>(text)).rows;
    };
    await query('create table notes (id integer)');
    const [{ data_directory: folder } = {}] = await query('show data_directory');
    writeFileSync(join(folder!, 'standby.signal'), '');
    await server.restart();

    await using uow = createUnitOfWork({ store: postgres(server.url) });
    const read = () => uow.db.$client!.query('select * from notes');
    const write = () => uow.db.$client!.query('insert into notes values (1)');
    expect(await rejection(write())).toBeInstanceOf(ConnectionLostError);
    const begunOnStandby = uow.run(async () => {
      await read();
      await query('select pg_promote()');
      await write();
    });
    expect(await rejection(begunOnStandby)).toBeInstanceOf(ConnectionLostError);
    await uow.run(write);
    expect((await read()).rows).toEqual([{ id: 1 }]);

    // The same for a setting that comes and goes under an open connection.
    const admin = new pg.Client(server.url).on('error', () => undefined);
    await admin.connect();
    const switchTo = async (value: string) => {
      await admin.query(`alter system set default_transaction_read_only = ${value}`);
      await admin.query('select pg_reload_conf()');
      const show = () => uow.db.$client!.query('show default_transaction_read_only');
      await vi.waitFor(
        async () => expect((await show()).rows).toEqual([{ default_transaction_read_only: value }]),
        10_000,
      );
    };
    await switchTo('on');
    const begunInSpell = uow.run(() => switchTo('off').then(write), {
      isolation: 'read committed',
    });
    expect(await rejection(begunInSpell)).toBeInstanceOf(ConnectionLostError);
  },
  180_000,
);
