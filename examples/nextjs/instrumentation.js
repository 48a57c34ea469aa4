/** Next.js calls this when a server starts, so that delivery does not wait for the first request. */
export async function register() {
  if (process.env.NEXT_RUNTIME === 'nodejs') await import('./lib/app.js');
}
