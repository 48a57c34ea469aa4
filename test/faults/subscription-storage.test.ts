import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createUnitOfWork, LockTimeoutError, StorageError } from 'aftercommit';
import type Sqlite from 'better-sqlite3';
import { expect, onTestFinished, test } from 'vitest';
import { Counter } from '../support/domain.js';
import { latch, rejection } from '../support/latch.js';
import { openStore, type StoreOptions } from '../support/open-store.js';
import { createTables, SCHEMAS } from '../support/schema.js';
import { eventually, label, NO_RETRY } from '../support/subscriptions.js';

const { notes } = SCHEMAS.sqlite;
const LARGE = 'x'.repeat(300_000);

function temporaryFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'aftercommit-disk-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A writer and a read model of large rows. The handler waits at `gate`, and gets one attempt. */
async function open(file: string, options: StoreOptions) {
  const errors: unknown[] = [];
  const uow = createUnitOfWork({
    store: openStore('sqlite', file, options),
    aggregates: [Counter],
    onError: (error) => errors.push(error),
  });
  onTestFinished(() => uow.close());
  await uow.db.run(createTables('sqlite')[0]!);
  const counters = uow.repository(Counter);
  const write = (id: string) =>
    uow.run(() => {
      const counter = new Counter(id);
      counter.note(LARGE);
      counters.add(counter);
    });
  const [reached, gate] = [latch(), latch()];
  const subscription = uow.subscribe(
    's',
    async (event) => {
      reached.open();
      await gate.opened;
      await uow.db.insert(notes).values({ body: `${label(event)} ${LARGE}` });
    },
    { ...NO_RETRY, transactional: true },
  );
  await write('a');
  await reached.opened;

  async function expectRecovery(): Promise<void> {
    expect(await counters.find('b')).toBeUndefined();
    await write('b');
    await subscription.caughtUp();
    const rows = await uow.db.select().from(notes).orderBy(notes.id);
    expect(rows.map(({ body }) => body!.slice(0, 2))).toEqual(['a1', 'b1']);
    expect(await subscription.status()).toMatchObject({ backlog: 0, parked: [] });
  }
  return { errors, write, gate, expectRecovery };
}

/** A real file system of 4 MB where this user may mount one, and otherwise SQLite's own limit. */
function smallDisk() {
  const folder = temporaryFolder();
  const file = join(folder, 'test.db');
  if (spawnSync('mount', ['-t', 'tmpfs', '-o', 'size=4m', 'tmpfs', folder]).status === 0) {
    onTestFinished(() => void spawnSync('umount', ['--lazy', folder]));
    const filler = join(folder, 'filler');
    const fill = () => expect(() => writeFileSync(filler, Buffer.alloc(5e6))).toThrow(/ENOSPC/);
    return { file, options: {}, fill, free: () => rmSync(filler) };
  }
  const handles: Sqlite.Database[] = [];
  const limit = (pages: number) => {
    for (const handle of handles)
      if ((handle as { isOpen?: boolean }).isOpen ?? handle.open)
        handle.exec(`pragma max_page_count = ${pages}`);
  };
  const options = { onConnect: (handle: Sqlite.Database) => handles.push(handle) };
  return { file, options, fill: () => limit(1), free: () => limit(1e6) };
}

test('a full disk gives writers and subscribers a clear error, loses nothing, and is survived', async () => {
  const { file, options, fill, free } = smallDisk();
  const { errors, write, gate, expectRecovery } = await open(file, options);
  fill();
  const error = await rejection(write('b'));
  expect(error).toBeInstanceOf(StorageError);
  expect((error as Error).message).toMatch(/disk is full.*Free some disk space/);
  errors.length = 0;
  gate.open();
  await eventually(() => expect(errors).not.toEqual([]));
  free();
  await expectRecovery();
  for (const each of errors) expect(each).toBeInstanceOf(StorageError);
});

test('so does a database that another program has locked', async () => {
  const file = join(temporaryFolder(), 'test.db');
  const { errors, write, gate, expectRecovery } = await open(file, { lockTimeout: 200 });
  const locker = spawn(
    process.execPath,
    [
      '--eval',
      `globalThis.db = require('better-sqlite3')(process.argv[1]).exec('begin exclusive');
       console.log('locked');
       process.stdin.resume();`,
      file,
    ],
    { stdio: ['pipe', 'pipe', 'inherit'] },
  );
  onTestFinished(() => void locker.kill());
  await once(locker.stdout, 'data');
  const error = await rejection(write('b'));
  expect(error).toBeInstanceOf(LockTimeoutError);
  expect((error as Error).message).toMatch(/another connection or program has locked/);
  errors.length = 0;
  gate.open();
  await eventually(() => expect(errors).not.toEqual([]));
  await expect(write('b')).rejects.toThrow(LockTimeoutError);
  locker.kill();
  await once(locker, 'close');
  await expectRecovery();
  for (const each of errors) expect(each).toBeInstanceOf(LockTimeoutError);
});
