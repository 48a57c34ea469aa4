import { setTimeout as sleep } from 'node:timers/promises';
import type { CloudEvent } from './cloud-event.js';
import type { Connection, Receive } from './connection.js';
import { connectNats } from './nats.js';
import { connectRabbitMq } from './rabbitmq.js';

/** NATS JetStream or RabbitMQ, by the URL's scheme. It connects when it must, and again after a loss. */
export class Broker {
  readonly #open: () => Promise<Connection>;
  #current: Promise<Connection> | undefined;

  constructor(url: string, topic: string) {
    if (!/^(?:nats|amqps?):\/\//.test(url))
      throw new Error("A broker's URL must begin with nats://, amqp:// or amqps://.");
    this.#open = () => (url.startsWith('amqp') ? connectRabbitMq : connectNats)(url, topic);
  }

  /** Tries once. The subscription that calls it does the retrying. */
  async publish(event: CloudEvent): Promise<void> {
    await (await this.connection()).publish(event);
  }

  /** Runs until `signal` aborts. After any failure it starts over, with the first unacknowledged message. */
  async consume(consumer: string, receive: Receive, signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      try {
        await (await this.connection()).consume(consumer, receive, signal);
      } catch (error) {
        console.error(`${consumer} will try again: ${String(error)}`);
      }
      await this.close();
      await sleep(1000, undefined, { signal }).catch(() => undefined);
    }
  }

  connection(): Promise<Connection> {
    if (this.#current) return this.#current;
    const opening = (this.#current = this.#open());
    const forget = () => {
      if (this.#current === opening) this.#current = undefined;
    };
    opening.then(({ closed }) => closed).then(forget, forget);
    return opening;
  }

  async close(): Promise<void> {
    const opening = this.#current;
    this.#current = undefined;
    await (await opening?.catch(() => undefined))?.close();
  }
}
