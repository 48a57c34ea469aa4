import { type MappedRepository, UniqueViolationError, type UnitOfWork } from 'aftercommit';
import { Buyer } from './buyer.js';

/**
 * Two units can both find no buyer. The unique index on `email` lets one insert through, and the
 * other unit takes that buyer. It must be `read committed`, the default, to see it.
 */
export async function findOrCreateBuyer(
  uow: Pick<UnitOfWork, 'run' | 'flush'>,
  buyers: MappedRepository<Buyer, { email: string }>,
  email: string,
): Promise<Buyer> {
  const [known] = await buyers.findBy({ email });
  if (known) return known;

  const buyer = Buyer.register(await buyers.nextId(), email);
  try {
    // Nested, so that a refusal undoes only this insert and its event.
    await uow.run(
      async () => {
        buyers.add(buyer);
        await uow.flush();
      },
      { propagation: 'nested' },
    );
    return buyer;
  } catch (error) {
    const [winner] = error instanceof UniqueViolationError ? await buyers.findBy({ email }) : [];
    if (!winner) throw error;
    return winner;
  }
}
