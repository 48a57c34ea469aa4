import { openBilling } from './billing.js';
import { startService } from './service.js';

const { file, broker, signal } = startService();
const billing = await openBilling(file);

await broker.consume('billing', billing.receive, signal);
await billing.uow.close();
// The NATS client leaves open a socket on which it was never greeted.
process.exit();
