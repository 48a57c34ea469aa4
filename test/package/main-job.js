// Runs on any runtime: a commit, a rollback, a mapped aggregate and a subscription.
import { AggregateRoot, createUnitOfWork, defineMapping } from 'aftercommit';
import { sql } from 'drizzle-orm';
import process from 'node:process';

const [entry, address] = process.argv.slice(2);
const onFile = entry === 'node-sqlite';
const { nodeSqlite, postgres, postgresJs } = await import(`aftercommit/${entry}`);
const core = await import(onFile ? 'drizzle-orm/sqlite-core' : 'drizzle-orm/pg-core');
const table = (core.sqliteTable ?? core.pgTable)('lamps', {
  id: core.text().primaryKey(),
  version: core.integer(),
  colour: core.text(),
});

class Lamp extends AggregateRoot {
  static type = 'lamp';
  paint(colour) {
    this.colour = colour;
    this.record({ type: 'Painted', data: { colour, at: new Date(0) } });
    return this;
  }
}
const mapping = defineMapping({
  table,
  id: 'id',
  version: 'version',
  toRows: ({ colour }) => ({ root: { colour } }),
  fromRows: ({ root }) => Object.assign(new Lamp(root.id), { colour: root.colour }),
});

const uow = createUnitOfWork({ store: (nodeSqlite ?? postgres ?? postgresJs)(address) });
const lamps = uow.repository(Lamp, { mapping });
const create = sql`create table lamps (id text primary key, version integer, colour text)`;
await (onFile ? uow.db.run(create) : uow.db.execute(create));

const [heard, delivered] = [[], []];
uow.on('Painted', ({ data }) => heard.push(data.colour));
await uow.run(() => lamps.add(new Lamp('a').paint('red')));
await uow
  .run(async () => {
    (await lamps.get('a')).paint('never');
    await uow.flush();
    await uow.db.insert(table).values({ id: 'a' });
  })
  .catch((error) => heard.push(error.code));
await uow.run(async () => (await lamps.get('a')).paint('blue'));
const deliver = ({ data }) => void delivered.push(`${data.colour} ${data.at.getTime()}`);
await uow.subscribe('all', deliver, { from: 'beginning' }).caughtUp();
const rows = await uow.db.select().from(table);
await uow.close();
process.stdout.write(JSON.stringify({ heard, delivered, rows }));
