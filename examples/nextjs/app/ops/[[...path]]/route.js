import { Buffer } from 'node:buffer';
import { createHash, timingSafeEqual } from 'node:crypto';
import { dashboard } from 'aftercommit/dashboard';
import { uow } from '../../../lib/app.js';

const digest = (text) => createHash('sha256').update(text).digest();

// HTTP Basic, as the user `ops`. Without OPS_PASSWORD, nobody gets in.
function isOperator({ headers }) {
  const password = process.env.OPS_PASSWORD;
  if (!password) return false;
  const expected = `Basic ${Buffer.from(`ops:${password}`).toString('base64')}`;
  return timingSafeEqual(digest(headers.get('authorization') ?? ''), digest(expected));
}

const handle = dashboard(uow, {
  basePath: '/ops',
  authorize: (request) => isOperator(request) && 'write',
});

export function GET(request) {
  if (isOperator(request)) return handle(request);
  const headers = { 'www-authenticate': 'Basic realm="ops", charset="UTF-8"' };
  return new Response('Sign in as ops.', { status: 401, headers });
}

export { handle as POST };
