// The part of subscriber-program.ts that has to do with jobs.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { UnitOfWork } from 'aftercommit';
import { job, recurring } from 'aftercommit/jobs';

/** The cart whose tags are the effects of transactional jobs. */
export const JOBS_CART = 5;

interface Host {
  uow: Pick<UnitOfWork, 'inTransaction' | 'run' | 'subscribe' | 'drain' | 'close' | 'register'>;
  lease: number | undefined;
  transactional: boolean | undefined;
  say: (what: 'working' | 'ran' | 'handled', detail: string) => unknown;
  /** Writes a row for that cart. */
  tag: (tag: string) => PromiseLike<unknown>;
}

export function jobRoles({ uow, lease, transactional, say, tag }: Host) {
  const [exact, plain] = [job<string>(uow, 'exact'), job<string>(uow, 'plain')];
  const flake = (attempt: number) => {
    if (attempt === 1 && Math.random() < 1 / 30) throw new Error('flaky');
  };

  /** Two jobs: with a key or without, and due now or soon. */
  function schedule(token: number): void {
    for (const each of [exact, plain]) {
      const key = token % 3 === 0 ? String(token) : undefined;
      each.schedule(String(token), { key, delay: token % 2 === 0 ? 0 : token % 300 });
    }
  }

  function handle(): void {
    const options = { lease, concurrency: 3, retry: { attempts: Infinity, delay: 5 } };
    exact.handle(
      async ({ data }, { attempt }) => {
        say('working', data);
        await tag(data);
        flake(attempt);
      },
      { ...options, transactional: true },
    );
    plain.handle(async ({ data }, { attempt }) => {
      await sleep(Math.random() * 3);
      flake(attempt);
      say('ran', data);
    }, options);
    recurring(uow, 'tick', { every: 200 }, ({ dueAt }) => tag(`tick ${+dueAt}`), {
      lease,
      transactional: true,
    });
  }

  const roles = {
    /** Dies of one job, while others are running. Ends once it has drained. */
    async poisonedJob() {
      const handler = async ({ data }: { data: string }) => {
        if (data === 'poison') process.kill(process.pid, 'SIGKILL');
        if (data === 'slow') await sleep(300);
        say('ran', data);
      };
      plain.handle(handler, { lease, transactional, concurrency: 4 });
      await uow.drain();
      await uow.close();
      process.stdout.write('', () => process.exit(0));
    },

    /** Stops itself when a job's transaction has written all, just before its COMMIT. */
    frozenJob() {
      const handler = async ({ data }: { data: string }) => {
        await tag(data);
        uow.register({
          async beforeCompletion() {
            say('working', data);
            await new Promise((resolve) => process.stdout.write('', resolve));
            process.kill(process.pid, 'SIGSTOP');
          },
        });
      };
      plain.handle(handler, { lease, transactional: true });
    },

    /** Its handler blocks the event loop for over two leases, and then succeeds. */
    blockingJob() {
      const handler = async ({ data }: { data: string }) => {
        say('ran', data);
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, (lease ?? 0) * 2.5);
        await tag(`${data} ${Math.random()}`);
      };
      plain.handle(handler, { lease, transactional });
    },

    /** Begins at a line on the standard input, and ends only if it leaves nothing running. */
    async shortLived() {
      say('working', '');
      await once(process.stdin, 'data');
      process.stdin.destroy();
      const options = { transactional: true, lease: 3_600_000 };
      uow.subscribe('s', ({ id }) => exact.schedule(id), { from: 'beginning', ...options });
      exact.handle(async ({ data }) => (await sleep(5), tag(data)), { ...options, concurrency: 2 });
      recurring(uow, 'nightly', { cron: '0 3 29 2 *' }, () => undefined);
      say('handled', JSON.stringify(await uow.drain({ timeout: 50_000 })));
      await uow.close();
    },
  };
  return { schedule, handle, roles };
}
