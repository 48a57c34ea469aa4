import { once } from 'node:events';
import { startService } from './service.js';
import { openShop } from './shop.js';

const { file, broker, signal } = startService();
const shop = openShop(file);
shop.relay((event) => broker.publish(event));

await once(signal, 'abort');
// The subscription goes first: its last messages still need their answers.
await shop.uow.close();
await broker.close();
// The NATS client leaves open a socket on which it was never greeted.
process.exit();
