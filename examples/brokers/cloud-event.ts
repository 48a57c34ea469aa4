import type { RecordedEvent } from 'aftercommit';

/** The whole event is the message's body: what CloudEvents calls structured mode. */
export const CONTENT_TYPE = 'application/cloudevents+json';

export type CloudEvent = ReturnType<typeof toCloudEvent>;

/** Other teams build on this. When a stored event changes its shape, map it back to the old one here. */
export function toCloudEvent(event: RecordedEvent) {
  return {
    specversion: '1.0',
    // The same each time that the event is sent, so that a repeat can be told.
    id: event.id,
    source: '/shop',
    type: `com.example.shop.${event.type}`,
    subject: event.aggregateId,
    time: event.recordedAt.toISOString(),
    datacontenttype: 'application/json',
    data: event.data,
  };
}
