import { orders, uow } from '../../lib/app.js';
import { Order } from '../../lib/order.js';

export async function POST(request) {
  const { customer } = await request.json();
  if (typeof customer !== 'string') return new Response('Name a customer.', { status: 400 });
  const order = new Order(crypto.randomUUID());
  order.place(customer);
  await uow.run(() => orders.add(order));
  return Response.json({ id: order.id }, { status: 201 });
}
