import { type Command, Option } from 'commander';
import { formatOf } from '../../infra/stores/sql/inspection.js';
import { statementsAfter } from '../../infra/stores/sql/migrations.js';
import { type Address, type Dialect, DIALECTS, parseAddress } from '../address.js';
import { databaseArgument, type JsonOption, jsonOption } from '../arguments.js';
import { isMissingFile, migrationsOf, withConnection } from '../database.js';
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
    if (sql && given === undefined) return printSql(dialect, 0, json);
    throw new CommandError('--dialect goes with --sql, in the place of a database.');
  }
  const address = parseAddress(given);
  const from = await presentFormat(address);
  if (sql) return printSql(address.dialect, from, json);
  const to = await withConnection(address, 'migrate', ({ inspection, session }) =>
    formatOf(inspection, session),
  );
  if (json) return printJson([{ from, to }]);
  if (from === to) return print([`The tables are up to date, at format ${to}.`]);
  return print([`${from === 0 ? 'Set up the tables at' : 'Upgraded the tables to'} format ${to}.`]);
}

async function presentFormat(address: Address): Promise<number> {
  if (isMissingFile(address)) return 0;
  return withConnection(address, 'read', ({ inspection, session }) =>
    formatOf(inspection, session),
  );
}

async function printSql(dialect: Dialect, from: number, json: boolean | undefined): Promise<void> {
  const migrations = await migrationsOf(dialect);
  const statements = statementsAfter(from, migrations);
  if (json) return printJson([{ from, to: migrations.length, statements }]);
  if (statements.length === 0) return print([`-- The tables are up to date, at format ${from}.`]);
  return print(statements.flatMap((each) => `${each.replaceAll('\t', '  ')};`.split('\n')));
}
