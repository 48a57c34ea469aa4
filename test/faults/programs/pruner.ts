// Usage: pruner.ts <store kind> <address>. It prunes until it is killed, and prints a line for each batch that deletes.
import { createUnitOfWork } from 'aftercommit';
import type { SqlKind } from '../../support/databases.js';
import { Cart } from '../../support/domain.js';
import { openStore } from '../../support/open-store.js';

const [kind, address] = process.argv.slice(2) as [SqlKind, string];
const uow = createUnitOfWork({ store: openStore(kind, address) });
for (;;) {
  await uow.pruneEvents(new Date(Date.now() + 1000), {
    aggregates: [Cart],
    onProgress: ({ pruned }) => pruned > 0 && console.log(pruned),
  });
}
