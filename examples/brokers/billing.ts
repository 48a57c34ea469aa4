// The receiving side. It has a database of its own, and knows the shop only by its messages.
import { createUnitOfWork, ForeignKeyViolationError, UniqueViolationError } from 'aftercommit';
import { sqlite } from 'aftercommit/sqlite';
import { z } from 'zod';
import { CREATE_TABLES, invoices, lines, rejected } from './billing-tables.js';

const Message = z.object({
  specversion: z.literal('1.0'),
  id: z.uuid(),
  source: z.literal('/shop'),
  type: z.string(),
  subject: z.string(),
  data: z.unknown(),
});
const OrderPlaced = z.object({ customer: z.string() });
const ItemAdded = z.object({ item: z.string(), cents: z.int() });

/** Trying again cannot cure these. Any other failure may pass, and leaves the message with the broker. */
const POISON = [SyntaxError, z.ZodError, UniqueViolationError, ForeignKeyViolationError];

export async function openBilling(file: string) {
  const uow = createUnitOfWork({ store: sqlite(file) });
  for (const statement of CREATE_TABLES) await uow.db.run(statement);

  async function apply({ type, subject: orderId, data }: z.infer<typeof Message>) {
    if (type === 'com.example.shop.OrderPlaced')
      await uow.db.insert(invoices).values({ orderId, ...OrderPlaced.parse(data) });
    else if (type === 'com.example.shop.ItemAdded')
      await uow.db.insert(lines).values({ orderId, ...ItemAdded.parse(data) });
    // Other types are passed over, so that the shop can add one.
  }

  /** Resolves only when the message's outcome has committed. */
  async function receive(bytes: Uint8Array): Promise<void> {
    const body = Buffer.from(bytes);
    try {
      const message = Message.parse(JSON.parse(body.toString()));
      // The key commits with the writes, so a repeat runs nothing.
      await uow.run(() => apply(message), {
        idempotencyKey: `billing:${message.source}:${message.id}`,
      });
      console.log(`Took message ${message.id}`);
    } catch (error) {
      if (!POISON.some((kind) => error instanceof kind)) throw error;
      await uow.db
        .insert(rejected)
        .values({ body, reason: String(error) })
        .onConflictDoNothing();
      console.error('Set a message aside in the table "rejected".');
    }
  }

  return { uow, receive };
}
