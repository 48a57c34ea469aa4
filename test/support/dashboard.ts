import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { dashboard, type DashboardOptions } from 'aftercommit/dashboard';
import { onTestFinished } from 'vitest';
import { partitionOf } from '../../src/infra/events/envelope.js';
import type { EventRow } from '../../src/infra/stores/records.js';
import type { App } from './harness.js';
import { drained, sessionOf } from './jobs.js';
import { NO_RETRY, recorder, takeErrors } from './subscriptions.js';

export const ORIGIN = 'http://shop.test';
export const SAME_ORIGIN = { method: 'POST', headers: { 'sec-fetch-site': 'same-origin' } };

const ENTITIES: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', '#39': "'" };

type Send = (path: string, init?: RequestInit) => Promise<Response>;

/** A page, as someone would use it: by what its links and buttons say. */
export class Shown {
  readonly text: string;

  private constructor(
    private readonly send: Send,
    readonly status: number,
    readonly html: string,
  ) {
    this.text = textOf(html);
  }

  static async at(send: Send, path: string, init?: RequestInit): Promise<Shown> {
    const response = await send(path, init);
    if (response.status === 303) return Shown.at(send, response.headers.get('location')!);
    return new Shown(send, response.status, await response.text());
  }

  /** Pairs of a label and an address. */
  get links(): [string, string][] {
    return [...this.html.matchAll(/<a\s[^>]*?href="([^"]*)"[^>]*>(.*?)<\/a\s*>/gs)].map(
      ([, href, label]) => [textOf(label!), textOf(href!)],
    );
  }

  get buttons(): [string, string][] {
    return [...this.html.matchAll(/method="post"\s+action="([^"]*)".*?aria-label="([^"]*)"/gs)].map(
      ([, action, label]) => [textOf(label!), textOf(action!)],
    );
  }

  /** The text of each row of its tables, without the headings. */
  get rows(): string[] {
    return [...this.html.matchAll(/<tr>\s*<td.*?<\/tr>/gs)].map(([row]) => textOf(row));
  }

  /** The events that it links to. */
  get positions(): number[] {
    return [...this.html.matchAll(/event\?position=(\d+)"/g)].map(([, at]) => Number(at));
  }

  offers(label: string): boolean {
    return this.links.some(([each]) => each === label);
  }

  follow(label: string): Promise<Shown> {
    return Shown.at(this.send, this.#find(this.links, label));
  }

  press(label: string): Promise<Shown> {
    return Shown.at(this.send, this.#find(this.buttons, label), SAME_ORIGIN);
  }

  #find(choices: [string, string][], label: string): string {
    const found = choices.find(([each]) => each.startsWith(label));
    if (!found) throw new Error(`No "${label}" on this page: ${this.text}`);
    return found[1];
  }
}

function textOf(html: string): string {
  return html
    .replace(/<\/?bdi>/g, '')
    .replace(/<[^>]*>/g, ' ')
    .replace(/\s+/g, ' ')
    .replace(/&(amp|lt|gt|quot|#39);/g, (_, name: string) => ENTITIES[name]!)
    .trim();
}

/** Opens pages of a dashboard at /ops, with write access unless told otherwise. */
export function visitor({ uow }: Pick<App, 'uow'>, options: Partial<DashboardOptions> = {}) {
  const handle = dashboard(uow, { basePath: '/ops', authorize: () => 'write', ...options });
  const send: Send = (path, init) => handle(new Request(ORIGIN + path, init));
  return Object.assign((path = '') => Shown.at(send, `/ops${path}`), { send });
}

/** Parks the first event of a new counter for each id, in the subscription `mail`. */
export async function park(app: App, ...ids: string[]) {
  const mail = recorder(...ids.map((id) => `${id}1`));
  await Promise.all(ids.map((id) => app.add(id, 1, 2)));
  const subscription = app.uow.subscribe('mail', mail.handle, NO_RETRY);
  await drained(app);
  takeErrors(app);
  return { ...mail, subscription };
}

/** Stores events as they are given, at positions from 1, each of an aggregate of its own. */
export async function storeEvents(app: App, events: Partial<EventRow>[]): Promise<void> {
  await app.uow.ready();
  const rows = events.map((given, index) => ({
    ...{ position: index + 1, id: randomUUID(), aggregateType: 'counter', version: 1 },
    ...{ aggregateId: `c${index}`, partition: partitionOf(`c${index}`) },
    ...{ type: 'Added', schemaVersion: 1, data: '{}', metadata: '{}', recordedAt: Date.now() },
    ...given,
  }));
  await sessionOf(app).insert('events', rows);
}

/** Serves on loopback until the test ends, and gives the origin. */
export async function listen(
  listener: (...args: Parameters<RequestListener>) => unknown,
): Promise<string> {
  const server = createServer((request, response) => void listener(request, response));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

export function overHttp(origin: string): Send {
  return (path, init) => fetch(origin + path, { ...init, redirect: 'manual' });
}
