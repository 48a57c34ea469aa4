// Next.js runs this module once for each bundle, again after each edit, and during `next build`.
import { createUnitOfWork } from 'aftercommit';
import { sqlite } from 'aftercommit/sqlite';
import { sendConfirmation } from './mail.js';
import { Order } from './order.js';

// One unit of work for the process, and so one set of connections.
const shared = (globalThis[Symbol.for('shop')] ??= {
  uow: createUnitOfWork({ store: sqlite('shop.db') }),
  mail: undefined,
});

export const { uow } = shared;
export const orders = uow.repository(Order);

// The latest run's handler takes the place of the one before. A build has none.
if (process.env.NEXT_PHASE !== 'phase-production-build') {
  shared.mail = Promise.resolve(shared.mail).then(async (earlier) => {
    await earlier?.stop();
    return uow.subscribe('mail', sendConfirmation, { from: 'beginning', types: ['OrderPlaced'] });
  });
}
