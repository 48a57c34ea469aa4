import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { bundled } from '../support/bundled.js';
import { isMysqlItself } from '../support/databases.js';
import { onStores } from '../support/harness.js';

const PROGRAM = fileURLToPath(new URL('programs/unit-process.ts', import.meta.url));

onStores({ sql: true }, (harness) => {
  function start(task: string) {
    const { kind, address } = harness.database;
    const child = spawn(process.execPath, [bundled(PROGRAM), kind, address, task]);
    onTestFinished(() => void child.kill('SIGKILL'));
    let output = '';
    for (const stream of [child.stdout, child.stderr])
      stream.on('data', (data) => (output += String(data)));
    const ended = once(child, 'close').then(([code]: unknown[]) => ({ code, output }));
    return { child, ended, spoke: Promise.race([once(child.stdout, 'data'), ended]) };
  }

  test('two processes that read and then increment one row lose nothing', async () => {
    await harness.open().write(1, '0');
    const both = [start('increment'), start('increment')];
    await Promise.all(both.map(({ spoke }) => spoke));
    for (const { child } of both) child.stdin.end();
    for (const { ended } of both) expect(await ended).toEqual({ code: 0, output: 'ready\n' });
    expect(await harness.database.query('select body from notes')).toEqual([{ body: '100' }]);
  });

  test('after close, a process exits by itself although its work hangs', async () => {
    const ended = await start('close').ended;
    const { length: committed } = await harness.database.query('select id from aftercommit_events');
    // MySQL waits a second for a locked row, so the last unit's commit may still be under way.
    expect(committed).toBeOneOf((await isMysqlItself(harness.database)) ? [1, 2] : [1]);
    expect(ended).toEqual({ code: 0, output: 'ClosedError\n'.repeat(4 - committed) });
  });
});
