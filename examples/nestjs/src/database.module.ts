import { Inject, Module, type OnApplicationShutdown, type OnModuleInit } from '@nestjs/common';
import { createUnitOfWork } from 'aftercommit';
import { postgres } from 'aftercommit/postgres';
import { Show } from './show';

// It is made here, not in a factory, because `@uow.transactional()` needs it when a class is
// defined. Nothing connects until the module starts.
export const uow = createUnitOfWork({
  store: postgres(process.env.DATABASE_URL ?? ''),
  aggregates: [Show],
});
export type Uow = typeof uow;

export const UOW = Symbol('unit of work');
export const SHOWS = Symbol('repository of shows');

@Module({
  providers: [
    { provide: UOW, useValue: uow },
    { provide: SHOWS, inject: [UOW], useFactory: (unit: Uow) => unit.repository(Show) },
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
