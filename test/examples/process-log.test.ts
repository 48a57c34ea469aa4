import { existsSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import Sqlite from 'better-sqlite3';
import { describe, expect, test, vi } from 'vitest';
import type { Report } from '../../examples/process-log/report.js';
import { ROOT, scratchFolder, startExample } from './program.js';

const RECEIPT = resolve(ROOT, process.env.PROCESS_LOG_CSV ?? '../shared/data/receipt.csv');

const start = (...args: string[]) => startExample('process-log/main.ts', args);

async function report(...args: string[]): Promise<Report> {
  const { code, stdout, stderr } = await start(...args, '--json').ended;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return JSON.parse(stdout) as Report;
}

describe.skipIf(!existsSync(RECEIPT))('the receipt log', { timeout: 300_000 }, () => {
  function expectKnownFigures(found: Report): void {
    expect(found).toMatchObject({ rows: 8577, cases: 1434, longestCase: 25 });
    expect(found.activities).toHaveLength(27);
    expect(found.activities.slice(0, 2)).toMatchObject([
      { activity: 'Confirmation of receipt', reopened: 1434 },
      { activity: 'T06 Determine necessity of stop advice', reopened: 1416 },
    ]);
    for (const { reopened, readModel } of found.activities) expect(readModel).toBe(reopened);
    expect(found.visibleToSecondConnection).toBe(found.newRows);
  }

  test('gives the same figures in the handler, the read model and the reopened file', async () => {
    const found = await report(RECEIPT);

    expectKnownFigures(found);
    expect(found.newRows).toBe(8577);
    for (const { handler, reopened } of found.activities) expect(handler).toBe(reopened);
  });

  test('is killed half-way, resumes, and ends with the same figures', async () => {
    const file = join(scratchFolder(), 'cases.db');
    const progress = () => {
      const db = new Sqlite(file, { readonly: true });
      try {
        const query = `select (select count(*) from aftercommit_events) as stored,
                              (select total(count) from activity_counts) as counted`;
        return db.prepare<[], { stored: number; counted: number }>(query).get()!;
      } finally {
        db.close();
      }
    };
    const first = start(RECEIPT, '--database', file);
    await vi.waitFor(() => expect(progress().stored).toBeGreaterThan(8577 / 2), {
      timeout: 200_000,
      interval: 5,
    });
    expect((await first.kill('SIGKILL')).signal).toBe('SIGKILL');
    const { stored, counted } = progress();
    expect(stored).toBeLessThan(8577);
    expect(counted).toBeGreaterThan(0);

    const found = await report(RECEIPT, '--database', file);

    expectKnownFigures(found);
    expect(found.newRows).toBe(8577 - stored);
  });
});

describe('a tiny log', () => {
  const FLAGS = ['--case', 'id', '--activity', 'step', '--time', 'at'];
  const ROWS = ['a,Open,2024-02-01T09:00Z', 'b,Open,2024-02-01T10:00Z', 'a,Sign,2024-02-02T09:00Z'];

  function write(...rows: string[]): string {
    const csv = join(scratchFolder(), 'log.csv');
    writeFileSync(csv, ['id,step,at', ...rows].join('\n'));
    return csv;
  }

  test('a rerun stores only new rows, and a contradiction stores none', async () => {
    const flags = [...FLAGS, '--database', join(scratchFolder(), 'cases.db')];
    expect(await report(write(...ROWS), ...flags)).toMatchObject({ rows: 3, newRows: 3 });

    const other = write('c,Open,2024-02-03T09:00Z', 'a,Close,2024-02-01T09:00Z');
    const refused = await start(other, ...flags).ended;
    expect(refused.code).toBe(1);
    expect(refused.stderr).toMatch(/^Line 3: "Close" .* has "Open" .* another --database\.\n$/);

    expect(await report(write(...ROWS, 'b,Sign,2024-02-04T09:00+01:00'), ...flags)).toEqual({
      rows: 4,
      cases: 2,
      longestCase: 2,
      first: '2024-02-01T09:00:00.000Z',
      last: '2024-02-04T08:00:00.000Z',
      newRows: 1,
      visibleToSecondConnection: 1,
      activities: [
        { activity: 'Open', handler: 0, reopened: 2, readModel: 2 },
        { activity: 'Sign', handler: 1, reopened: 2, readModel: 2 },
      ],
    });
  });

  test('names that look alike are kept apart, with a warning for each', async () => {
    const slips = ['a,open.', 'a,open.', 'Ｂ,Sign'].map((row) => `${row},2024-02-03T09:00Z`);
    const { code, stdout, stderr } = await start(write(...ROWS, ...slips), ...FLAGS).ended;

    expect(code).toBe(0);
    expect(stdout).toContain('6 rows, 3 cases, 3 activities');
    expect(stderr.match(/^.*?(?=\. If)/gm)).toEqual([
      'Line 7: "Ｂ" is counted apart from "b"',
      'Line 5: "open." is counted apart from "Open"',
    ]);
  });

  test('text from the file cannot drive the terminal', async () => {
    const text = '\x1b[2J\u009bx\u202e';
    const escaped = String.raw`\u001b[2J\u009bx\u202e`;
    const csv = write(`a,${text},2024-02-01T09:00Z`);

    const [table, json, refusal] = await Promise.all([
      start(csv, ...FLAGS).ended,
      start(csv, ...FLAGS, '--json').ended,
      start(write(`a,Open,${text}`), ...FLAGS).ended,
    ]);

    expect(table.stdout).toContain(`1          1          1  ${escaped}\n`);
    expect(json.stdout).toContain(`"activity":"${escaped}"`);
    expect(refusal.stderr).toContain(`Line 2: "${escaped}" is not a time.`);
  });
});
