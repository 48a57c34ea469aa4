import { randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import { connect, type ConsumeMessage } from 'amqplib';
import { CONTENT_TYPE } from './cloud-event.js';
import type { Connection } from './connection.js';

/** `topic` names the exchange, and begins the name of each consumer's queue. */
export async function connectRabbitMq(url: string, topic: string): Promise<Connection> {
  const { channel, closed, close } = await openChannel(url, topic);

  // RabbitMQ confirms a message that no queue took, too. With `mandatory`, it first returns it.
  const returned = new Set<unknown>();
  channel.on('return', ({ properties }) => returned.add(properties.headers?.['x-send-id']));

  return {
    closed,

    publish: (event) =>
      new Promise((resolve, reject) => {
        // Not the event's id: after a timeout, two sends of one event can await their answers.
        const sendId = randomUUID();
        const options = {
          mandatory: true,
          persistent: true,
          messageId: event.id,
          contentType: CONTENT_TYPE,
          headers: { 'x-send-id': sendId },
        };
        const body = Buffer.from(JSON.stringify(event));
        channel.publish(topic, event.type, body, options, (error: Error | null) => {
          if (returned.delete(sendId))
            reject(new Error(`No queue takes ${event.type}. Has its consumer ever run?`));
          else if (error) reject(error);
          else resolve();
        });
      }),

    async consume(name, receive, signal) {
      // With one consumer and one message at a time, none overtakes one that must come again.
      const { queue } = await channel.assertQueue(`${topic}.${name}`, {
        durable: true,
        arguments: { 'x-queue-type': 'classic', 'x-single-active-consumer': true },
      });
      await channel.bindQueue(queue, topic, '#');
      await channel.prefetch(1);

      const messages = new Readable({ objectMode: true, read: () => undefined });
      const stop = () => messages.push(null);
      void closed.then(stop);
      signal.addEventListener('abort', stop);
      try {
        if (signal.aborted) return;
        // It gives null, which ends the loop, if the queue is deleted.
        await channel.consume(queue, (message) => signal.aborted || messages.push(message));
        for await (const message of messages as AsyncIterable<ConsumeMessage>) {
          await receive(message.content);
          channel.ack(message);
        }
      } finally {
        signal.removeEventListener('abort', stop);
      }
    },

    async remove(name) {
      await channel.deleteExchange(topic);
      await channel.deleteQueue(`${topic}.${name}`);
    },

    close,
  };
}

/** A channel with publisher confirms, and a connection that ends with it. */
async function openChannel(url: string, exchange: string) {
  const address = new URL(url);
  // Heartbeats end a connection that has gone silent.
  if (!address.searchParams.has('heartbeat')) address.searchParams.set('heartbeat', '5');
  const connection = await connect(address.href, { timeout: 5000, noDelay: true });
  // An 'error' that nobody listens for would end the process.
  const report = (error: Error) => console.error(`RabbitMQ: ${error.message}`);
  const gone = new Promise((resolve) => connection.on('error', report).once('close', resolve));
  // Closing fails if it is closed already, and never settles if the socket breaks meanwhile.
  const hangUp = () => Promise.race([connection.close().catch(() => gone), gone]);
  try {
    const channel = (await connection.createConfirmChannel()).on('error', report);
    const closed = new Promise((resolve) => channel.once('close', resolve));
    void closed.then(hangUp);
    await channel.assertExchange(exchange, 'topic', { durable: true });
    const close = async () => {
      // The channel goes first, so that its last acknowledgement is sent.
      channel.close().catch(() => undefined);
      await gone;
    };
    return { channel, closed, close };
  } catch (error) {
    await hangUp();
    throw error;
  }
}
