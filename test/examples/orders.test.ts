import { expect, test } from 'vitest';
import { startExample } from './program.js';

test('the demo shows a new buyer, three levels, a subscription and the race', async () => {
  const { code, stdout, stderr } = await startExample('orders/demo.ts').ended;

  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  const scenes = stdout.split('\n\n').map((scene) => scene.trim().split(/\n +/).slice(1));
  expect(scenes).toEqual([
    ['order 1 is placed, and ada@example.com is buyer 1'],
    [
      'orders {"id":1,"version":4,"buyerId":1,"status":"open"}',
      'orderLines {"id":1,"orderId":1,"sku":"tea","quantity":5}',
      'orderLines {"id":2,"orderId":1,"sku":"pot","quantity":1}',
      'allocations {"id":1,"lineId":1,"warehouse":"Leeds","quantity":3}',
      'allocations {"id":2,"lineId":1,"warehouse":"York","quantity":2}',
    ],
    ['refused: Order 1 still waits for pot.', 'to ada@example.com: Order 1 is on its way.'],
    [
      'look, then add: 1 committed, 9 refused, 1 buyer',
      'find or create: 10 committed, 0 refused, 1 buyer',
      'place an order: 10 committed, 0 refused, 1 buyer',
    ],
  ]);
});
