import { createTraceState, isSpanContextValid, type SpanContext } from '@opentelemetry/api';
import type { EventMetadata } from '../../domain/event.js';

const TRACEPARENT = /^00-([\da-f]{32})-([\da-f]{16})-([\da-f]{2})$/;

/**
 * W3C trace context as event metadata. Not through the application's propagator: events are kept
 * for good, so their format must not follow a setting, and baggage must not end up in them.
 */
export function toMetadata(span: SpanContext): Record<string, string> | undefined {
  if (!isSpanContextValid(span)) return undefined;
  const flags = span.traceFlags.toString(16).padStart(2, '0');
  const traceparent = `00-${span.traceId}-${span.spanId}-${flags}`;
  const tracestate = span.traceState?.serialize();
  return tracestate ? { traceparent, tracestate } : { traceparent };
}

export function fromMetadata({ traceparent, tracestate }: EventMetadata): SpanContext | undefined {
  const match = typeof traceparent === 'string' ? TRACEPARENT.exec(traceparent) : null;
  if (!match) return undefined;
  const [, traceId = '', spanId = '', flags = ''] = match;
  const span: SpanContext = {
    traceId,
    spanId,
    traceFlags: Number.parseInt(flags, 16),
    traceState: typeof tracestate === 'string' ? createTraceState(tracestate) : undefined,
    isRemote: true,
  };
  return isSpanContextValid(span) ? span : undefined;
}
