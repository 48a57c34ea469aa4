import type { Command } from 'commander';
import { type Criteria, pages, startOfLast } from '../../infra/inspection/search.js';
import { aggregateOf, NO_DATA, timeOf } from '../../infra/inspection/text.js';
import { pause } from '../../infra/support/async.js';
import type { EventRow } from '../../infra/stores/records.js';
import { parseAddress } from '../address.js';
import {
  databaseArgument,
  type JsonOption,
  jsonOption,
  repeatable,
  wholeNumber,
} from '../arguments.js';
import { type Database, withDatabase } from '../database.js';
import { print, warn } from '../output.js';
import { eventJson } from '../stored-event.js';
import { type Cell, Table } from '../table.js';

const POLL_MS = 200;

interface Options extends JsonOption {
  readonly aggregate?: string;
  readonly aggregateType?: string;
  readonly type?: readonly string[];
  readonly correlation?: string;
  readonly after?: number;
  readonly last?: number;
  readonly limit?: number;
  readonly follow?: boolean;
}

export function addEvents(program: Command): void {
  program
    .command('events')
    .description('list events, oldest first')
    .addArgument(databaseArgument())
    .option('--aggregate <id>', 'of the aggregates with this id')
    .option('--aggregate-type <type>', 'of this type of aggregate')
    .option('--type <type>', 'stored under this type (repeatable)', repeatable)
    .option('--correlation <id>', 'with this correlation id')
    .option('--after <position>', 'start behind this position', wholeNumber)
    .option('--last <n>', 'start with the last n that match', wholeNumber)
    .option('--limit <n>', 'stop after n events', wholeNumber)
    .option('-f, --follow', 'wait for new events')
    .addOption(jsonOption())
    .action((address: string | undefined, options: Options) =>
      withDatabase(parseAddress(address), 'read', (database) => events(database, options)),
    );
}

async function events(database: Database, options: Options): Promise<void> {
  const { json, limit = Infinity } = options;
  if (limit === 0) return;
  const table = new Table(['#', 'RECORDED', 'ID', 'AGGREGATE', 'VERSION', 'TYPE', 'DATA'], true);
  let shown = 0;
  for await (const page of matching(database, options)) {
    const rows = page.slice(0, limit - shown);
    await print(json ? rows.map((row) => eventJson(row)) : table.lines(rows.map(cellsOf)));
    shown += rows.length;
    if (shown === limit) break;
  }
  if (shown === 0 && !json) await warn(['No events.']);
}

async function* matching(database: Database, options: Options): AsyncGenerator<EventRow[]> {
  const { aggregate, aggregateType, type, correlation, last, follow } = options;
  const filter: Criteria = {
    columns: { aggregateType, aggregateId: aggregate, type: type && { in: type } },
    correlationId: correlation,
  };
  let after = options.after ?? 0;
  let end = await database.log.end();
  if (last !== undefined) after = await startOfLast(database.session, filter, last, after, end);
  for (;;) {
    yield* pages(database.session, filter, after, end);
    if (!follow) return;
    if (end <= after) await pause(POLL_MS);
    after = Math.max(after, end);
    end = (await database.log.head()).position;
  }
}

function cellsOf(row: EventRow): Cell[] {
  const { position, id, version, type, data } = row;
  return [
    position ?? 0,
    timeOf(row),
    id,
    aggregateOf(row),
    version,
    type,
    data === NO_DATA ? '' : data,
  ];
}
