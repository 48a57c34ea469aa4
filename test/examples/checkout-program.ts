// Takes the checkout one step further, and is killed: after its first commit, or its first call of the bank.
import { appendFileSync, existsSync } from 'node:fs';
import { sqlite } from 'aftercommit/sqlite';
import { openCheckout } from '../../examples/checkout/checkout.js';

const [folder, payment] = process.argv.slice(2);
const die = () => process.kill(process.pid, 'SIGKILL');
const bank = {
  async refund(_paymentId: string, requestId: string) {
    const first = !existsSync(`${folder}/bank`);
    appendFileSync(`${folder}/bank`, `${requestId}\n`);
    if (first) die();
  },
};
const grace = payment === 'in time' ? 3_600_000 : 0;
const checkout = openCheckout(sqlite(`${folder}/shop.db`), bank, { grace, lease: 200 });
const { uow, orders, payments } = checkout;
uow.on('*', die);

await uow.drain();
if (!(await orders.find('o'))) await checkout.placeOrder('o');
if (!(await payments.find('p'))) await checkout.receivePayment('p', 'o');
await uow.close();
