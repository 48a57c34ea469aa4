import { type Command, Option } from 'commander';
import { versionIn } from '../../infra/stores/sql/inspection.js';
import {
  ADDITIONS_JOURNAL,
  EMPTY,
  FORMAT,
  FORMAT_JOURNAL,
  type Level,
  statementsAfter,
} from '../../infra/stores/sql/migrations.js';
import { type Dialect, DIALECTS, parseAddress } from '../address.js';
import { databaseArgument, type JsonOption, jsonOption } from '../arguments.js';
import { type Database, isMissingFile, withConnection } from '../database.js';
import { migrationsOf } from '../drivers.js';
import { CommandError } from '../errors.js';
import { print, printJson } from '../output.js';

interface Options extends JsonOption {
  readonly sql?: boolean;
  readonly dialect?: Dialect;
}

export function addMigrate(program: Command): void {
  const dialect = new Option('--dialect <name>', 'with --sql: print all of it, without a database');
  program
    .command('migrate')
    .description("create or upgrade aftercommit's tables")
    .addArgument(databaseArgument())
    .option('--sql', 'print the SQL that the database lacks, and change nothing')
    .addOption(dialect.choices(DIALECTS))
    .addOption(jsonOption())
    .action(migrate);
}

async function migrate(given: string | undefined, { sql, dialect, json }: Options): Promise<void> {
  if (dialect) {
    if (sql && given === undefined) return printSql(dialect, EMPTY, json);
    throw new CommandError('--dialect goes with --sql, in the place of a database.');
  }
  const address = parseAddress(given);
  const from = isMissingFile(address) ? EMPTY : await withConnection(address, 'read', levelOf);
  if (sql) return printSql(address.dialect, from, json);
  const to = await withConnection(address, 'migrate', async (database) => {
    await database.log.database.backend.open(true);
    return levelOf(database);
  });
  const added = from.format === to.format ? to.additions - from.additions : 0;
  if (json) return printJson([{ from: from.format, to: to.format, ...(added > 0 && { added }) }]);
  if (from.format === 0) return print([`Set up the tables at ${describe(to)}.`]);
  if (added > 0) return print([`Upgraded the tables to ${describe(to)}.`]);
  return print([`The tables are up to date, at ${describe(to)}.`]);
}

async function levelOf({ inspection, session }: Database): Promise<Level> {
  return {
    format: await versionIn(FORMAT_JOURNAL, inspection, session),
    additions: await versionIn(ADDITIONS_JOURNAL, inspection, session),
  };
}

function describe({ format, additions }: Level): string {
  return `format ${format}.${additions}`;
}

async function printSql(dialect: Dialect, from: Level, json: boolean | undefined): Promise<void> {
  const statements = statementsAfter(from, await migrationsOf(dialect));
  if (json) return printJson([{ from: from.format, to: FORMAT, statements }]);
  if (statements.length === 0)
    return print([`-- The tables are up to date, at ${describe(from)}.`]);
  return print(statements.flatMap((each) => `${each.replaceAll('\t', '  ')};`.split('\n')));
}
