// The second process. It knows nothing of aftercommit: told to, it copies a price to Redis.
import { serve } from '@hono/node-server';
import { Hono } from 'hono';
import { createPool, type RowDataPacket } from 'mysql2/promise';
import { createClient } from 'redis';

const { MYSQL_URL = '', REDIS_URL, KEY_PREFIX = '' } = process.env;
const db = createPool(MYSQL_URL);
const redis = await createClient({ url: REDIS_URL }).connect();

const app = new Hono().post('/refresh/:id', async (c) => {
  const id = c.req.param('id');
  const [[row]] = await db.query<RowDataPacket[]>('select cents from products where id = ?', [id]);
  if (!row) return c.notFound();
  await redis.set(KEY_PREFIX + id, String(row.cents));
  return c.body(null, 204);
});

serve({ fetch: app.fetch, hostname: '127.0.0.1', port: 0 }, ({ port }) => process.send?.(port));
process.once('disconnect', () => process.exit());
