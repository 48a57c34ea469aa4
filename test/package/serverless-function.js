// Two functions as the manual sets them up, and a host that freezes the process between their calls.
import { createUnitOfWork, EventSourcedAggregate } from 'aftercommit';
import { job } from 'aftercommit/jobs';
import { sql } from 'drizzle-orm';
import { writeSync } from 'node:fs';
import process from 'node:process';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';

class Order extends EventSourcedAggregate {
  static type = 'order';
  initialState() {}
  evolve() {}
  place() {
    this.record({ type: 'Placed' });
    return this;
  }
}

const [entry, url] = process.argv.slice(2);
const { postgres, postgresJs } = await import(`aftercommit/${entry}`);
const uow = createUnitOfWork({ store: (postgres ?? postgresJs)(url, { poolSize: 1 }) });
const orders = uow.repository(Order);
const mail = job(uow, 'mail');
const note = (text) => uow.db.execute(sql`insert into notes values (${text}, pg_backend_pid())`);
uow.on('Placed', ({ aggregateId }) => sleep(50).then(() => note(`heard ${aggregateId}`)), {
  background: true,
});

const functions = {
  async order(id) {
    await uow.run(() => orders.add(new Order(id).place()));
    await uow.idle();
    return 'placed';
  },
  async scheduled() {
    const options = { from: 'beginning', transactional: true };
    uow.subscribe('confirm', ({ aggregateId }) => mail.schedule(aggregateId), options);
    mail.handle(({ data }) => note(`mailed ${data}`));
    const { done } = await uow.drain({ timeout: 60_000 });
    await uow.close();
    return done;
  },
};

for await (const line of createInterface(process.stdin)) {
  const [name, argument] = line.split(' ');
  writeSync(1, `${await functions[name](argument).catch(String)}\n`);
  process.kill(process.pid, 'SIGSTOP');
}
