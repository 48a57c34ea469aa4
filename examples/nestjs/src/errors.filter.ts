import {
  type ArgumentsHost,
  BadRequestException,
  Catch,
  ConflictException,
  NotFoundException,
  ServiceUnavailableException,
} from '@nestjs/common';
import { BaseExceptionFilter } from '@nestjs/core';
import {
  AggregateNotFoundError,
  LockTimeoutError,
  TransactionTimeoutError,
  UniqueViolationError,
} from 'aftercommit';
import { prettifyError, ZodError } from 'zod';
import { SoldOutError } from './show';

/** A unit rethrows the very error that failed it, so `instanceof` works. */
@Catch()
export class ErrorsFilter extends BaseExceptionFilter {
  override catch(error: unknown, host: ArgumentsHost): void {
    super.catch(toHttp(error), host);
  }
}

function toHttp(error: unknown): unknown {
  if (error instanceof ZodError) return new BadRequestException(prettifyError(error));
  if (error instanceof AggregateNotFoundError) return new NotFoundException('No such show.');
  if (error instanceof SoldOutError) return new ConflictException('The show is sold out.');
  if (error instanceof UniqueViolationError) return new ConflictException('Already booked.');
  if (error instanceof LockTimeoutError || error instanceof TransactionTimeoutError) {
    return new ServiceUnavailableException('Nothing was changed. Try again.');
  }
  return error;
}
