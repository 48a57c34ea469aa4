import {
  AggregateNotFoundError,
  ClosedError,
  ConcurrencyError,
  LockTimeoutError,
  StorageError,
  TransactionTimeoutError,
} from 'aftercommit';
import type { Context } from 'hono';
import { HTTPException } from 'hono/http-exception';
import { prettifyError, ZodError } from 'zod';
import { InsufficientFundsError } from './wallet.js';

/** After any of these the unit has rolled back, so the client may repeat the request. */
const TEMPORARY = [LockTimeoutError, TransactionTimeoutError, StorageError, ClosedError];

export function errorResponse(error: Error, c: Context): Response {
  if (error instanceof HTTPException) return c.json({ error: error.message }, error.status);
  if (error instanceof ZodError) return c.json({ error: prettifyError(error) }, 400);
  if (error instanceof AggregateNotFoundError) return c.json({ error: 'No such wallet.' }, 404);
  if (error instanceof InsufficientFundsError) return c.json({ error: error.message }, 422);
  if (error instanceof ConcurrencyError) {
    const status = c.req.header('If-Match')?.startsWith('"') ? 412 : 409;
    return c.json({ error: 'The wallet has changed. Get it again.' }, status);
  }
  console.error(error);
  if (TEMPORARY.some((Class) => error instanceof Class)) {
    return c.json({ error: 'Nothing was changed. Try again.' }, 503, { 'Retry-After': '1' });
  }
  return c.json({ error: 'Internal error.' }, 500);
}
