/**
 * Whether a browser sent this from a page of the same origin. The request's URL is the last thing to
 * go by: behind a proxy it has the inner host, and `http:` where the browser sees `https:`.
 */
export function isSameOrigin({ headers, url }: Request): boolean {
  const site = headers.get('sec-fetch-site');
  if (site !== null) return site === 'same-origin';

  // Browsers leave that header out over plain HTTP. No other site's page can set the ones below.
  const stated = headers.get('origin') ?? '';
  if (!URL.canParse(stated)) return false;
  const origin = new URL(stated);
  const own = new URL(url);
  const first = (name: string) => headers.get(name)?.split(',')[0]?.trim().toLowerCase();
  const isSecure = own.protocol === 'https:' || first('x-forwarded-proto') === 'https';
  if (origin.protocol !== 'https:' && (isSecure || origin.protocol !== 'http:')) return false;
  return [first('x-forwarded-host'), first('host') ?? own.host].some((host) => {
    const address = `${origin.protocol}//${host ?? ''}`;
    return URL.canParse(address) && new URL(address).origin === origin.origin;
  });
}
