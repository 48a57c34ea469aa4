import { randomUUID } from 'node:crypto';
import {
  Body,
  Controller,
  Get,
  Header,
  HttpCode,
  Inject,
  Param,
  ParseUUIDPipe,
  Post,
} from '@nestjs/common';
import { type Repository, transactional } from 'aftercommit';
import { z } from 'zod';
import { SHOWS, UOW, type Uow } from './database.module';
import { Show } from './show';
import { TicketsService } from './tickets.service';

const Scheduling = z.object({ seats: z.int().positive() });
const Booking = z.object({ guest: z.email().max(254) });

interface ShowView {
  readonly id: string;
  readonly seatsLeft: number;
}

const uowOf = (controller: { uow: Uow }): Uow => controller.uow;

/** The decorator may stand above, below or between Nest's own. */
@Controller('shows')
export class ShowsController {
  constructor(
    @Inject(UOW) readonly uow: Uow,
    @Inject(SHOWS) private readonly shows: Repository<Show>,
    private readonly tickets: TicketsService,
  ) {}

  @Post()
  @transactional(uowOf)
  schedule(@Body() body: unknown): Promise<ShowView> {
    const show = Show.schedule(randomUUID(), Scheduling.parse(body).seats);
    this.shows.add(show);
    return Promise.resolve({ id: show.id, ...show.state });
  }

  /** If the show is sold out, the ticket's row rolls back and no mail goes. */
  @transactional(uowOf, { timeout: 10_000 })
  @Post(':id/bookings')
  @HttpCode(200)
  async book(@Param('id', ParseUUIDPipe) id: string, @Body() body: unknown): Promise<ShowView> {
    const { guest } = Booking.parse(body);
    // Everybody wants the same show at once, so they queue instead of retrying.
    const show = await this.shows.get(id, { lock: true });
    await this.tickets.issue(id, guest);
    show.book(guest);
    return { id, ...show.state };
  }

  /** The seats and the guests come from one snapshot, so they always add up. */
  @Get(':id')
  @transactional(uowOf, { readOnly: true, isolation: 'repeatable read' })
  @Header('Cache-Control', 'no-store')
  async get(@Param('id', ParseUUIDPipe) id: string): Promise<ShowView & { guests: string[] }> {
    const show = await this.shows.get(id);
    return { id, ...show.state, guests: await this.tickets.guestsOf(id) };
  }
}
