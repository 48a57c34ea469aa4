import { ConnectionLostError } from '../../support/errors.js';

export function readOnlyServer(product: string, cause: Error): ConnectionLostError {
  return new ConnectionLostError(
    `${product} is read-only, as it is during a failover (${cause.message}). Nothing was written, ` +
      "and the connection was dropped. Try again; if it lasts, check that the URL is the primary's.",
    { cause },
  );
}
