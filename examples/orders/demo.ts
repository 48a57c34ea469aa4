import { UniqueViolationError } from 'aftercommit';
import { sqlite } from 'aftercommit/sqlite';
import { Buyer } from './buyer.js';
import { findOrCreateBuyer } from './find-or-create.js';
import { OrderRuleError } from './order.js';
import { allocations, CREATE_TABLES, orderLines, orders as orderTable } from './tables.js';
import { createOrdering } from './use-cases.js';

const TEA = { sku: 'tea', quantity: 5 };
const POT = { sku: 'pot', quantity: 1 };
const CALLERS = 10;

const say = (text: string): void => console.log(`   ${text}`);

const ordering = createOrdering(sqlite(':memory:'), ({ to, text }) => say(`to ${to}: ${text}`));
const { uow, buyers, placeOrder, allocate, ship } = ordering;

async function showRows(): Promise<void> {
  for (const [name, table] of Object.entries({ orders: orderTable, orderLines, allocations }))
    for (const row of await uow.db.select().from(table)) say(`${name} ${JSON.stringify(row)}`);
}

/** What one writes first. Every caller looks before any has inserted. */
async function lookThenAdd(email: string): Promise<void> {
  const [known] = await buyers.findBy({ email });
  if (!known) buyers.add(Buyer.register(await buyers.nextId(), email));
}

async function race(label: string, email: string, work: (email: string) => Promise<unknown>) {
  let refused = 0;
  const call = () =>
    uow
      .run(() => work(email))
      .catch((error: unknown) => {
        if (!(error instanceof UniqueViolationError)) throw error;
        refused += 1;
      });
  await Promise.all(Array.from({ length: CALLERS }, call));
  const stored = await buyers.findBy({ email });
  say(`${label}: ${CALLERS - refused} committed, ${refused} refused, ${stored.length} buyer`);
}

try {
  for (const statement of CREATE_TABLES) await uow.db.run(statement);

  console.log('1. A first order registers its buyer, in the same transaction');
  const id = await placeOrder('ada@example.com', [TEA, POT]);
  const [ada] = await buyers.findBy({ email: 'ada@example.com' });
  say(`order ${id} is placed, and ada@example.com is buyer ${ada?.id}`);

  console.log('\n2. One aggregate in three tables');
  await allocate(id, 'tea', 'Leeds', 3);
  await allocate(id, 'tea', 'York', 2);
  await showRows();

  console.log('\n3. A subscription mails the buyer once the order has shipped');
  await ship(id).catch((error: unknown) => {
    if (!(error instanceof OrderRuleError)) throw error;
    say(`refused: ${error.message}`);
  });
  await allocate(id, 'pot', 'York', 1);
  await ship(id);
  await ordering.shippingMail.caughtUp();

  console.log(`\n4. ${CALLERS} callers at once bring the same new buyer`);
  await race('look, then add', 'alan@example.com', lookThenAdd);
  await race('find or create', 'grace@example.com', (to) => findOrCreateBuyer(uow, buyers, to));
  // On SQLite these take turns, since each writes its order before it looks. On a server they race.
  await race('place an order', 'edsger@example.com', (to) => placeOrder(to, [TEA]));
} finally {
  await uow.close();
}
