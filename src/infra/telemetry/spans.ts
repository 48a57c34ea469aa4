import {
  context,
  type Context,
  diag,
  INVALID_SPAN_CONTEXT,
  type Span,
  type SpanOptions,
  SpanStatusCode,
  trace,
} from '@opentelemetry/api';
import { isError } from '../../domain/built-ins.js';
import { isPromise } from '../support/async.js';

export const SCOPE = 'aftercommit';

/** A fault in the SDK, such as a span processor that throws, must not fail committed work. */
export function safely<T>(observe: () => T): T | undefined {
  try {
    return observe();
  } catch (error) {
    diag.error('aftercommit could not record telemetry', error);
    return undefined;
  }
}

/**
 * Runs `work` with a new span active, and ends the span when the work does. Synchronous work
 * stays synchronous. `ended` gets the type of the error, if there was one.
 */
export function inSpan(
  name: string,
  options: SpanOptions,
  parent: Context,
  work: (span: Span) => unknown,
  ended: (errorType: string | undefined) => void,
): unknown {
  const span =
    safely(() => trace.getTracer(SCOPE).startSpan(name, options, parent)) ??
    trace.wrapSpanContext(INVALID_SPAN_CONTEXT);
  const end = (errorType?: string): void => {
    safely(() => ended(errorType));
    safely(() => span.end());
  };
  const succeeded = (result: unknown): unknown => {
    end();
    return result;
  };
  const failed = (error: unknown): never => {
    end(safely(() => recordError(span, error)) ?? '_OTHER');
    throw error;
  };
  return context.with(trace.setSpan(parent, span), () => {
    let result: unknown;
    try {
      result = work(span);
    } catch (error) {
      return failed(error);
    }
    // A lazy thenable, such as a Drizzle query, runs at each `then`: once, here, inside the span.
    return isPromise(result) ? Promise.resolve(result).then(succeeded, failed) : succeeded(result);
  });
}

function recordError(span: Span, error: unknown): string {
  // First, because not everything that can be thrown can be turned into text.
  span.setStatus({ code: SpanStatusCode.ERROR });
  const known = isError(error);
  const type = known ? error.name : '_OTHER';
  const message = known ? error.message : String(error);
  span.setAttribute('error.type', type);
  span.setStatus({ code: SpanStatusCode.ERROR, message });
  span.recordException({ name: type, message, stack: known ? error.stack : undefined });
  return type;
}
