import { randomUUID } from 'node:crypto';
import type { UnitOfWork } from 'aftercommit';
import { type Context, Hono } from 'hono';
import { bodyLimit } from 'hono/body-limit';
import { HTTPException } from 'hono/http-exception';
import { z } from 'zod';
import { errorResponse } from './errors.js';
import { Wallet, type WalletEvent } from './wallet.js';

const Opening = z.object({ owner: z.string().trim().min(1).max(200) });
const Amount = z.object({ cents: z.int().positive().max(1_000_000_000) });
const Key = z.string().min(1, 'Idempotency-Key is empty').max(200, 'Idempotency-Key is too long');
const WALLET = '/wallets/:id{[0-9a-f-]{36}}';

export function createApp(uow: UnitOfWork<WalletEvent>): Hono {
  const wallets = uow.repository(Wallet);

  /** Runs a change as one unit. `run` resolves after the commit, so no response comes before it. */
  async function commit<Body>(
    c: Context,
    schema: z.ZodType<Body>,
    change: (body: Body) => Wallet | Promise<Wallet>,
  ): Promise<View> {
    const body = schema.parse(await c.req.json<unknown>().catch(notJson));
    const request = `${c.req.path} ${JSON.stringify(body)}`;
    // The result is stored with the key, so it is plain data and not the aggregate.
    const result = await uow.run(async () => ({ request, view: viewOf(await change(body)) }), {
      // With users, put the user's id in front: keys are shared by the whole database.
      idempotencyKey: Key.optional().parse(c.req.header('Idempotency-Key')),
      // Covers a lost race. A stale If-Match is not retried.
      retry: 10,
    });
    if (result.request === request) return result.view;
    throw new HTTPException(422, { message: 'That Idempotency-Key was used for another request.' });
  }

  function update(c: Context, id: string, move: 'deposit' | 'withdraw'): Promise<View> {
    return commit(c, Amount, async ({ cents }) => {
      const wallet = await wallets.get(id, { expectedVersion: expectedVersion(c) });
      wallet[move](cents);
      return wallet;
    });
  }

  return new Hono()
    .use(bodyLimit({ maxSize: 10_000, onError: (c) => c.json({ error: 'Body too large.' }, 413) }))
    .post('/wallets', async (c) => {
      const view = await commit(c, Opening, ({ owner }) => {
        const wallet = Wallet.open(randomUUID(), owner);
        wallets.add(wallet);
        return wallet;
      });
      c.header('Location', `/wallets/${view.id}`);
      return respond(c, view, 201);
    })
    .get(WALLET, async (c) => respond(c, viewOf(await wallets.get(c.req.param('id')))))
    .post(`${WALLET}/deposits`, async (c) =>
      respond(c, await update(c, c.req.param('id'), 'deposit')),
    )
    .post(`${WALLET}/withdrawals`, async (c) =>
      respond(c, await update(c, c.req.param('id'), 'withdraw')),
    )
    .notFound((c) => c.json({ error: 'Not found.' }, 404))
    .onError(errorResponse);
}

type View = ReturnType<typeof viewOf>;

function viewOf({ id, version, state }: Wallet) {
  return { id, version, ...state };
}

function respond(c: Context, { version, ...wallet }: View, status: 200 | 201 = 200): Response {
  return c.json(wallet, status, { ETag: `"${version}"` });
}

/** The ETag is the aggregate's version. */
function expectedVersion(c: Context): number | undefined {
  const header = c.req.header('If-Match');
  if (header === undefined || header === '*') return undefined;
  if (/^"\d{1,15}"$/.test(header)) return Number(header.slice(1, -1));
  throw new HTTPException(400, { message: 'If-Match must be one ETag, quotes included.' });
}

function notJson(): never {
  throw new HTTPException(400, { message: 'The body must be JSON.' });
}
