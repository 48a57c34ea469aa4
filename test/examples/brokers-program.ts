// One of the example's services, in a hurry, which can be made to wait at a point until it is killed.
import { openBilling } from '../../examples/brokers/billing.js';
import { startService } from '../../examples/brokers/service.js';
import { openShop } from '../../examples/brokers/shop.js';
import { forever } from '../support/latch.js';

const { file, broker, signal } = startService();
const { SERVICE, WAIT_AT, WAIT_FOR = '' } = process.env;

/** Waits if this is the point, and the message has the word. */
async function pass(point: string, message: string): Promise<void> {
  if (point !== WAIT_AT || !message.includes(WAIT_FOR)) return;
  console.log('Waiting');
  await forever;
}

const tell = (what: string) => (error: unknown) => {
  console.log(`Failed on ${what}: ${String(error)}`);
  throw error;
};

if (SERVICE === 'relay') {
  const options = { maxDelay: 20, lease: 2000 };
  openShop(file).relay(async (event) => {
    await broker.publish(event).catch(tell(event.id));
    await pass('answered', JSON.stringify(event));
  }, options);
} else {
  const billing = await openBilling(file);
  const receive = async (body: Uint8Array) => {
    const message = Buffer.from(body).toString();
    await pass('received', message);
    await billing.receive(body).catch(tell('a message'));
    await pass('committed', message);
  };
  await broker.consume('billing', receive, signal);
}
