import { Inject, Injectable, Logger, type OnModuleInit } from '@nestjs/common';
import { eq } from 'drizzle-orm';
import { pgTable, text } from 'drizzle-orm/pg-core';
import { UOW, type Uow } from './database.module';

const tickets = pgTable('tickets', { show: text().notNull(), guest: text().notNull() });

/** It is handed no transaction: `uow.db` joins its caller's. */
@Injectable()
export class TicketsService implements OnModuleInit {
  private readonly logger = new Logger(TicketsService.name);

  constructor(@Inject(UOW) private readonly uow: Uow) {}

  async onModuleInit(): Promise<void> {
    // Stands in for the application's drizzle-kit migrations.
    await this.uow.db.execute(
      'create table if not exists tickets (show text not null, guest text not null, primary key (show, guest))',
    );
    this.uow.on('SeatBooked', ({ data }) => this.logger.log(`Mailed a ticket to ${data.guest}`));
  }

  async issue(show: string, guest: string): Promise<void> {
    await this.uow.db.insert(tickets).values({ show, guest });
  }

  async guestsOf(show: string): Promise<string[]> {
    const rows = await this.uow.db
      .select()
      .from(tickets)
      .where(eq(tickets.show, show))
      .orderBy(tickets.guest);
    return rows.map(({ guest }) => guest);
  }
}
