import type { Html } from './views/html.js';

/** On every response. */
export const HEADERS = {
  'content-security-policy':
    "default-src 'none'; style-src 'self'; script-src 'self'; connect-src 'self'; img-src 'self'; " +
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
  'cache-control': 'no-store',
  'cross-origin-resource-policy': 'same-origin',
  // With `no-referrer`, browsers would send no Origin with the dashboard's own forms.
  'referrer-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
  'x-frame-options': 'DENY',
};

export function respond(status: number, type: string, body: string): Response {
  return new Response(body, { status, headers: { 'content-type': `${type}; charset=utf-8` } });
}

export function plainText(status: number, message: string): Response {
  return respond(status, 'text/plain', `${message}\n`);
}

export function markup(status: number, body: Html): Response {
  return respond(status, 'text/html', body.toString());
}
