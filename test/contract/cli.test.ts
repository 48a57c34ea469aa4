import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { createUnitOfWork, EventSourcedAggregate, type RecordedEvent } from 'aftercommit';
import { sqlite } from 'aftercommit/sqlite';
import { expect, it, onTestFinished, vi } from 'vitest';
import { installCli, jsonLines, scratchFolder } from '../support/cli.js';
import { createDatabase, isMysqlItself } from '../support/databases.js';
import { Counter } from '../support/domain.js';
import { type App, onStores } from '../support/harness.js';

const cli = installCli();
const SOON = { timeout: 30_000 };
const HOSTILE = 'a\u001b[2J\u0007\r\u007f\u009b31m\u202e\u2066\u200f\u061c\u2028z';
const CONTROL = /[^\P{Control}\n]|[\p{Bidi_Control}\u2028\u2029]/u;

interface Line {
  position: number;
  id: string;
  aggregateId: string;
  version: number;
  depth: number;
  data: unknown;
}

class Money {
  constructor(readonly cents: bigint) {}
}

class Wallet extends EventSourcedAggregate<{ type: 'Paid'; data: Money }, null> {
  static readonly type = 'wallet';
  static readonly codecs = [
    {
      name: 'Money',
      class: Money,
      encode: (money: Money) => money.cents,
      decode: (cents: bigint) => new Money(cents),
    },
  ];
  protected initialState() {
    return null;
  }
  protected evolve() {
    return null;
  }
  pay(money: Money): this {
    this.record({ type: 'Paid', data: money });
    return this;
  }
}

const labels = (lines: Line[]) => lines.map((line) => `${line.aggregateId}${line.version}`);

/** A subscription that parks the events of each aggregate in `failing`. */
function fussy({ uow }: App, name: string, failing: Set<string>, message = 'no stamps') {
  const seen: string[] = [];
  const handler = ({ aggregateId, version }: RecordedEvent) => {
    if (failing.has(aggregateId)) throw new Error(message);
    seen.push(`${aggregateId}${version}`);
  };
  const options = { from: 'beginning', retry: { attempts: 1 } } as const;
  return { seen, subscription: uow.subscribe(name, handler, options) };
}

onStores({ sql: true }, (harness) => {
  const db = () => harness.database.address;
  const listed = async (...args: string[]) => labels(await cli.json<Line>('events', db(), ...args));

  async function emptyDatabase() {
    const database = await createDatabase(harness.database.kind);
    onTestFinished(() => database.drop());
    await database.query('create table theirs (id integer)');
    return database;
  }

  it('status shows each backlog, and fails a health check only past a limit', async () => {
    const app = harness.open();
    const old = fussy(app, 'old-name', new Set()).subscription;
    await old.caughtUp();
    await old.stop();
    await app.add('a', 1, 2, 3);
    await fussy(app, 'new-name', new Set()).subscription.caughtUp();

    const table = await cli.start(['status'], { env: { DATABASE_URL: db() } }).ended;
    expect(table).toMatchObject({ code: 0, stderr: '' });
    expect(table.stdout).toMatch(/^Log: 3 events/);
    expect(table.stdout).toMatch(/old-name +3 +\d+m?s +0 +not running/);
    expect(table.stdout).toMatch(/new-name +0 +- +0 +\S+ \(64\)/);
    expect(await cli.json('status', db(), '--max-backlog', '3', '--max-age', '1h')).toMatchObject([
      {
        healthy: true,
        log: { position: 3 },
        subscriptions: [
          { name: 'new-name', backlog: 0 },
          { name: 'old-name', backlog: 3, owners: [] },
        ],
      },
    ]);
    const code = async (...args: string[]) => (await cli.run('status', db(), ...args)).code;
    expect(await code('--max-backlog', '2')).toBe(1);
    expect(await code('--max-age', '1ms')).toBe(1);
    expect(await code('--max-backlog', '2', '--subscription', 'new-name')).toBe(0);
    expect(await code('--subscription', 'misspelt')).toBe(2);
  });

  it("status shows a projection's version, and how far its build has come", async () => {
    const app = harness.open();
    await app.add('a', 1, 2, 3, 4);
    const refuse = ({ version }: RecordedEvent) => version === 2 && Promise.reject(new Error('no'));
    const projection = app.uow.projection('sales', refuse, { version: 3, retry: { attempts: 1 } });
    await expect(projection.caughtUp()).rejects.toThrow(/parked/);
    app.errors.splice(0);
    const { code, stdout } = await cli.run('status', db());
    expect(code).toBe(1);
    expect(stdout).toMatch(/sales +3 +\S+ +1 +\S+ \(64\)\n/);
    expect(stdout).toContain('Projection: sales has version 3, rebuilding: 50%, at 2 of 4.');
  });

  it('lists, retries and skips parked events for a running subscription', async () => {
    const app = harness.open();
    for (const id of ['a', 'b', 'c']) await app.add(id, 1, 2);
    const failing = new Set(['a', 'b', 'c']);
    const { seen, subscription } = fussy(app, 'mail', failing, 'no smtp://me:hunter2@relay/');
    await subscription.caughtUp();
    app.errors.splice(0);

    const status = await cli.run('status', db());
    expect(status.code).toBe(1);
    expect(status.stdout).toContain('mail has 3 parked events');
    expect((await cli.run('parked', db())).stdout).toContain('Error: no smtp://me:***@relay/\n');
    const parked = await cli.json<{ eventId: string; aggregateId: string }>('parked', 'list', db());
    expect(JSON.stringify(parked)).not.toContain('hunter2');
    const [a, b] = ['a', 'b'].map((id) => parked.find((each) => each.aggregateId === id)!.eventId);

    failing.clear();
    expect(await cli.json('parked', 'skip', 'mail', a!, db())).toMatchObject([{ skipped: a }]);
    await vi.waitFor(() => expect(seen).toEqual(['a2']), SOON);
    expect(await cli.json('parked', 'retry', 'mail', b!, db())).toMatchObject([{ retried: 1 }]);
    await vi.waitFor(() => expect(seen).toEqual(['a2', 'b1', 'b2']), SOON);
    const again = await cli.run('parked', 'retry', 'mail', b!, db());
    expect(again.code).toBe(2);
    expect(again.stderr).toContain('has no parked event');
    expect(await cli.json('parked', 'retry', 'mail', 'all', db())).toMatchObject([{ retried: 1 }]);
    await vi.waitFor(() => expect(seen.slice(3)).toEqual(['c1', 'c2']), SOON);
    expect((await cli.run('status', db())).code).toBe(0);
  });

  it('filters and limits events', async () => {
    const { uow, add, counters } = harness.open();
    const correlationId = 'r%_"\\é😀';
    await add('a', 1, 2);
    await uow.run(() => Promise.all([add('b', 1), add('A', 1)]), { metadata: { correlationId } });
    await uow.run(async () => (await counters.get('a')).note('hi'), {
      metadata: { mention: correlationId },
    });

    expect(await listed('--aggregate', 'a')).toEqual(['a1', 'a2', 'a3']);
    expect(await listed('--aggregate-type', 'cart')).toEqual([]);
    expect(await listed('--type', 'Noted', '--type', 'Unused')).toEqual(['a3']);
    expect((await listed('--correlation', correlationId)).sort()).toEqual(['A1', 'b1']);
    expect(await listed('--correlation', correlationId, '--aggregate', 'b')).toEqual(['b1']);
    expect(await listed('--after', '1', '--limit', '1')).toEqual(['a2']);
    expect(await listed('--aggregate', 'a', '--last', '2')).toEqual(['a2', 'a3']);
  });

  it('follows new events until Ctrl-C, which ends it quietly', async () => {
    const { add } = harness.open();
    await add('a', 1, 2);
    const args = ['events', db(), '--follow', '--last', '1', '--aggregate', 'a', '--json'];
    const { child, output, ended } = cli.start(args);
    const shown = () => labels(jsonLines<Line>(output.stdout));
    await vi.waitFor(() => expect(shown()).toEqual(['a2']), SOON);
    await add('b', 1);
    await add('a', 3);
    await vi.waitFor(() => expect(shown()).toEqual(['a2', 'a3']), SOON);
    child.kill('SIGINT');
    expect(await ended).toMatchObject({ code: 130, stderr: '' });
  });

  it('traces causes and effects, across correlation ids and far apart in the log', async () => {
    const { uow, add, counters } = harness.open();
    const causes = (cause: string, effect: () => Promise<void>, phase?: 'beforeCommit') =>
      uow.on('Added', (event) => (event.aggregateId === cause ? effect() : undefined), { phase });
    causes('root', () => add('mid', 1), 'beforeCommit');
    causes('root', () => add('aunt', 1));
    causes('mid', () => uow.run(() => add('left', 1), { metadata: { correlationId: 'own' } }));
    causes('left', () => add('leaf', 1));
    await uow.run(() => add('root', 1), { metadata: { causationId: 'command-7' } });
    await add('noise', ...Array<number>(5100).fill(1));
    const idOf = async (id: string) => (await counters.history(id))[0]!.id;
    const mid = await idOf('mid');
    await uow.run(() => add('right', 1), { metadata: { causationId: mid } });

    const tree = async (id: string) =>
      (await cli.json<Line>('trace', id, db())).map((line) => `${line.depth} ${line.aggregateId}`);
    expect(await tree(mid)).toEqual(['0 root', '1 mid', '2 left', '3 leaf', '2 right']);
    expect(await tree(await idOf('right'))).toEqual(['0 root', '1 mid', '2 right']);
    const { stdout } = await cli.run('trace', mid, db());
    expect(stdout.replace(/Added {2}counter | v1 .*[\da-f]{12}/g, '').split('\n')).toEqual([
      '(caused by command-7, which is not in the log)',
      'root',
      '└─ mid  ← this event',
      '   ├─ left',
      '   │  └─ leaf',
      '   └─ right',
      '',
    ]);
    const missing = await cli.run('trace', 'no-such-id', db());
    expect(missing.code).toBe(2);
    expect(missing.stderr).toContain('no event with the id "no-such-id"');
    expect(await listed('--aggregate', 'leaf', '--last', '5')).toEqual(['leaf1']);
    expect(await listed('--aggregate', 'noise', '--aggregate-type', 'counter')).toEqual(
      Array.from({ length: 5100 }, (_, index) => `noise${index + 1}`),
    );
    expect(await listed('--last', '5101', '--limit', '2')).toEqual(['noise1', 'noise2']);
  });

  it('gives payloads as they are stored, without their codecs', async () => {
    const { uow, counters } = harness.open();
    const wallets = uow.repository(Wallet);
    await uow.run(() => {
      wallets.add(new Wallet('w').pay(new Money(2n ** 70n)));
      const counter = new Counter('a');
      counter.note([new Date(0), new Map([[1, NaN]]), '\0\ud800', HOSTILE]);
      counter.note('to be edited');
      counters.add(counter);
    });
    await harness.database.query(
      `update aftercommit_events set data = '[12345678901234567890,\n1]' where version = 2`,
    );
    const [paid, noted] = await harness.database.query(
      "select concat(data, '') as data from aftercommit_events where version = 1 order by aggregate_id desc",
    );
    const { stdout } = await cli.run('events', db(), '--json');
    const lines = jsonLines<Line>(stdout);
    expect(lines).toHaveLength(3);
    expect(lines[0]!.data).toEqual(JSON.parse(paid!.data as string));
    expect(lines[1]!.data).toEqual(JSON.parse(noted!.data as string));
    expect(stdout).toContain(String(2n ** 70n));
    expect(stdout).toContain('"data":[12345678901234567890, 1]');
  });

  it('lets no stored text send a control code', async () => {
    const app = harness.open();
    await app.uow.run(
      () => {
        const counter = new Counter(HOSTILE);
        counter.note(HOSTILE);
        app.counters.add(counter);
      },
      { metadata: { causationId: HOSTILE } },
    );
    await fussy(app, HOSTILE, new Set([HOSTILE]), HOSTILE).subscription.caughtUp();
    app.errors.splice(0);
    const { id } = (await app.counters.history(HOSTILE))[0]!;

    const commands = [['status'], ['events'], ['trace', id], ['parked']];
    const runs = [
      ...commands.flatMap((command) => [
        [...command, db()],
        [...command, db(), '--json'],
      ]),
      ['parked', 'skip', HOSTILE, HOSTILE, db()],
    ];
    for (const args of runs) {
      const { stdout, stderr } = await cli.run(...args);
      expect(stdout + stderr).toContain('\\u202e');
      expect(stdout + stderr).not.toMatch(CONTROL);
      if (args.includes('--json') && args[0] !== 'status')
        expect(jsonLines(stdout)).toMatchObject([{ aggregateId: HOSTILE }]);
    }
  });

  it('migrates only when told to', async () => {
    const database = await emptyDatabase();
    const { address } = database;
    const target = join(scratchFolder(), 'target.db');
    for (const args of [
      ['status', address],
      ['parked', 'retry', 'mail', 'all', address],
      ['copy', address, target],
    ]) {
      const { code, stderr } = await cli.run(...args);
      expect(code).toBe(2);
      expect(stderr).toContain("does not have aftercommit's tables");
    }
    expect(existsSync(target)).toBe(false);
    expect((await cli.run('migrate', address, '--sql')).stdout).toContain('CREATE TABLE');
    await expect(database.query('select * from aftercommit_migrations')).rejects.toThrow();

    expect(await cli.json('migrate', address)).toEqual([{ from: 0, to: 1 }]);
    expect(await cli.json('migrate', address, '--sql')).toMatchObject([{ statements: [] }]);
    await database.query('insert into aftercommit_migrations (version) values (99)');
    const newer = await cli.run('events', address);
    expect(newer.code).toBe(2);
    expect(newer.stderr).toContain('from a newer release');
  });

  it('prints, without a database, SQL that makes working tables', async () => {
    const database = await emptyDatabase();
    const { address, kind } = database;
    const { stdout } = await cli.run('migrate', '--sql', '--dialect', kind);
    for (const statement of stdout.split(';\n').slice(0, -1)) await database.query(statement);
    expect(await cli.json('migrate', address)).toEqual([{ from: 1, to: 1 }]);
    expect((await cli.run('status', address)).stdout).toContain('Log: empty');
  });

  it('copies out and back in, with no progress bar in a pipe', async () => {
    const app = harness.open();
    await app.uow.run(() => app.add('a', 1, 2), { idempotencyKey: 'k' });
    await fussy(app, 'mail', new Set()).subscription.caughtUp();
    await app.uow.close();
    const file = join(scratchFolder(), 'copy.db');
    const { address } = await emptyDatabase();

    const all = [{ events: 2, subscriptions: 1, idempotencyKeys: 1 }];
    expect(await cli.json('copy', db(), file)).toEqual(all);
    expect(await cli.json('copy', file, address)).toEqual(all);
    expect(await cli.json('events', address)).toEqual(await cli.json('events', db()));
    await using copy = createUnitOfWork({ store: sqlite(file) });
    expect(await copy.subscriptions.status()).toMatchObject([{ name: 'mail', backlog: 0 }]);
    expect((await cli.run('copy', db(), db())).stderr).toContain('are the same');
  });
});

onStores({ server: true }, (harness) => {
  it('keeps the password out of what a server says', async () => {
    // The server repeats the name of a database or user that it does not know.
    const url = new URL(harness.database.address);
    url.password = 'sesame_42';
    url.username = 'sesame_42';
    url.pathname = '/sesame_42';
    const { code, stdout, stderr } = await cli.run('status', url.href);
    expect(code).toBe(2);
    // MySQL offers an unknown user a way to log in at random, and most fail before it names one.
    if (!(await isMysqlItself(harness.database))) expect(stderr).toContain('***');
    expect(stdout + stderr).not.toContain('sesame');
  });

  it('takes the other scheme of its server', async () => {
    const url = harness.database.address
      .replace(/^postgres:/, 'postgresql:')
      .replace(/^mysql:/, 'mariadb:');
    expect(await cli.json('status', url)).toMatchObject([{ healthy: true }]);
  });
});
