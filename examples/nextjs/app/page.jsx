import { orders } from '../lib/app.js';

export default async function Page({ searchParams }) {
  const { id } = await searchParams;
  const order = typeof id === 'string' && id ? await orders.find(id) : undefined;
  return <p>{order ? `Order ${id} is for ${order.state.customer}.` : 'No such order.'}</p>;
}
