import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import type { RecordedEvent } from 'aftercommit';
import { expect, onTestFinished, test } from 'vitest';
import { bundled } from '../support/bundled.js';
import { abandon, fill, logOf, openOldShop, openShop, prune } from '../support/forgetting.js';
import { onStores } from '../support/harness.js';
import { HAS_RELEASE_ONE, releaseOne } from '../support/release-one.js';
import { BEGINNING } from '../support/subscriptions.js';

const PROGRAM = fileURLToPath(new URL('programs/pruner.ts', import.meta.url));
const openReleaseOne = releaseOne();

onStores({ sql: true }, (harness) => {
  async function pruneAndDie(): Promise<void> {
    const { kind, address } = harness.database;
    const child = spawn(process.execPath, [bundled(PROGRAM), kind, address], {
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    onTestFinished(() => void child.kill('SIGKILL'));
    const exited = once(child, 'exit');
    await Promise.race([once(child.stdout, 'data'), exited]);
    await setTimeout(Math.random() * 500);
    child.kill('SIGKILL');
    expect(await exited).toEqual([null, 'SIGKILL']);
  }

  test.skipIf(!HAS_RELEASE_ONE)(
    'pruners that are killed at any moment cost neither release an event, a position or a version',
    async () => {
      const [app, old] = [openShop(harness), openOldShop(harness, openReleaseOne)];
      const written: string[] = [];
      const name = ({ aggregateId, version }: RecordedEvent) => `${aggregateId} ${version}`;
      const readers = [app, old].map((each, index) => {
        each.uow.on('*', (event) => written.push(name(event)));
        const seen: string[] = [];
        return {
          seen,
          subscription: each.uow.subscribe(
            `s${index}`,
            (event) => seen.push(name(event)),
            BEGINNING,
          ),
        };
      });
      for (const { subscription } of readers) await subscription.caughtUp();

      let running = true;
      const writers = [app, old].map(async (writer, index) => {
        for (let round = 0; running; round++) {
          const id = `w${index}${round % 3}`;
          await fill(writer, [id], 3);
          if (round % 4 === 0) await abandon(writer, id);
          await setTimeout(10);
        }
      });
      await Promise.all([pruneAndDie(), pruneAndDie()]).finally(() => (running = false));
      await Promise.all(writers);

      expect(new Set(written).size).toBe(written.length);
      for (const { seen, subscription } of readers) {
        await subscription.caughtUp();
        expect(seen.sort()).toEqual(written.sort());
      }
      expect(await prune(app)).toBeLessThan(written.length);
      await fill(old, ['last']);
      expect(await logOf(app)).toEqual([`last1@${written.length}`]);
    },
  );
});
