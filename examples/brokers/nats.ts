import { AckPolicy, jetstream, jetstreamManager } from '@nats-io/jetstream';
import { connect, headers, nanos, RequestError } from '@nats-io/transport-node';
import { CONTENT_TYPE } from './cloud-event.js';
import type { Connection } from './connection.js';

/** `topic` names the stream, and begins each of its subjects. */
export async function connectNats(url: string, topic: string): Promise<Connection> {
  // The pings end a connection that has gone silent.
  const nats = await connect({ servers: url, reconnect: false, timeout: 5000, pingInterval: 5000 });
  const client = jetstream(nats);

  return {
    closed: nats.closed(),

    async publish(event) {
      const subject = `${topic}.${event.type}`;
      const head = headers();
      head.set('Content-Type', CONTENT_TYPE);
      try {
        // The stream drops an id that it has seen within its window, by default two minutes.
        await client.publish(subject, JSON.stringify(event), { msgID: event.id, headers: head });
      } catch (error) {
        // The client's own words for this are "jetstream is not enabled".
        const { cause } = error as Error;
        if (!(cause instanceof RequestError && cause.isNoResponders())) throw error;
        throw new Error(`No stream takes ${subject}. Has its consumer ever run?`, { cause: error });
      }
    },

    async consume(name, receive, signal) {
      const manager = await jetstreamManager(nats);
      await manager.streams.add({ name: topic, subjects: [`${topic}.>`] });
      await manager.consumers.add(topic, {
        durable_name: name,
        ack_policy: AckPolicy.Explicit,
        // No message overtakes one that must come again, however many processes consume.
        max_ack_pending: 1,
        // So long does a dead process hold up the rest. To a slow one, it only brings a repeat.
        ack_wait: nanos(3000),
      });
      const consumer = await client.consumers.get(topic, name);
      const messages = await consumer.consume({ abort_on_missing_resource: true });
      const stop = () => messages.stop();
      signal.addEventListener('abort', stop);
      try {
        if (signal.aborted) stop();
        for await (const message of messages) {
          await receive(message.data);
          await message.ackAck();
        }
      } finally {
        signal.removeEventListener('abort', stop);
      }
    },

    async remove() {
      await (await jetstreamManager(nats)).streams.delete(topic);
    },

    close: () => nats.close(),
  };
}
