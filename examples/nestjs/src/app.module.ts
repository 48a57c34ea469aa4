import { Module } from '@nestjs/common';
import { APP_FILTER } from '@nestjs/core';
import { DatabaseModule } from './database.module';
import { ErrorsFilter } from './errors.filter';
import { ShowsController } from './shows.controller';
import { TicketsService } from './tickets.service';

@Module({
  imports: [DatabaseModule],
  controllers: [ShowsController],
  providers: [TicketsService, { provide: APP_FILTER, useClass: ErrorsFilter }],
})
// eslint-disable-next-line @typescript-eslint/no-extraneous-class -- Nest reads its decorator
export class AppModule {}
