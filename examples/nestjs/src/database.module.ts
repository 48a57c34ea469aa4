import { Inject, Module, type OnApplicationShutdown, type OnModuleInit } from '@nestjs/common';
import { createUnitOfWork } from 'aftercommit';
import { postgres } from 'aftercommit/postgres';
import { Show } from './show';

function createUow() {
  return createUnitOfWork({ store: postgres(process.env.DATABASE_URL ?? ''), aggregates: [Show] });
}

export type Uow = ReturnType<typeof createUow>;

export const UOW = Symbol('unit of work');
export const SHOWS = Symbol('repository of shows');

@Module({
  providers: [
    { provide: UOW, useFactory: createUow },
    { provide: SHOWS, inject: [UOW], useFactory: (uow: Uow) => uow.repository(Show) },
  ],
  exports: [UOW, SHOWS],
})
export class DatabaseModule implements OnModuleInit, OnApplicationShutdown {
  constructor(@Inject(UOW) private readonly uow: Uow) {}

  onModuleInit(): Promise<void> {
    return this.uow.ready();
  }

  /** Nest calls this after its server has closed. */
  onApplicationShutdown(): Promise<void> {
    return this.uow.close();
  }
}
