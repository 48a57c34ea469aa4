import { Pacer } from '../delivery/pacer.js';
import { SharedLoop } from '../delivery/shared-loop.js';
import type { Troubles } from '../delivery/troubles.js';
import type { LogHead } from '../stores/port.js';
import type { Activity } from '../transaction/current/activity.js';
import type { Log } from './log.js';

/** Beyond this, followers are told of new events without their types. */
const MAX_SUMMARY = 1000;
/** Full polls that find nothing take about this much of the time. Those between them are shallow. */
const FULL_POLL_SHARE = 0.01;
const MAX_SHALLOW_MS = 30_000;

/** The events that have come since the last look. */
export interface News {
  readonly after: number;
  readonly end: number;
  /** Their stored types, if that was cheap to find out. */
  readonly types: readonly string[] | undefined;
}

export interface Follower {
  readonly pollInterval: number;
  readonly troubles: Troubles;
  /** Whether it has any use for news at present. */
  readonly following: boolean;
  /** Whether it takes some types only. */
  readonly selective: boolean;
  hear(news: News): void;
  /** What it has read may no longer be what the log holds. */
  startOver(wentBack: Error | undefined): void;
}

/** Polls the log once for all of a process's subscriptions. */
export class Feed extends SharedLoop<Follower> {
  /** The end of the log at the last look. */
  position = 0;
  #shallowUntil = 0;

  constructor(
    private readonly log: Log,
    activity: Activity,
  ) {
    const pacer = new Pacer(activity);
    super(
      'poll',
      {
        step: () => this.#look(),
        woken: () => pacer.wakeUp(),
        intervalOf: ({ pollInterval }) => pollInterval,
      },
      log.wakeup,
    );
    log.onNewTimeline = (wentBack) => {
      this.position = 0;
      for (const follower of this.members) follower.startOver(wentBack);
      this.wake();
    };
  }

  async #look(): Promise<boolean> {
    let [following, selective] = [0, 0];
    for (const follower of this.members) {
      if (!follower.following) continue;
      following++;
      if (follower.selective) selective++;
    }
    if (following === 0) return false;
    const after = this.position;
    const { timeline } = this.log;
    const head = await this.#ask(selective > 0 ? after : undefined);
    // If the head stands still, the rest is locked, and asking again at once would only spin.
    if (head.position <= after) return false;
    // A single follower finds out as cheaply by reading.
    const types = head.types ?? (selective > 1 ? await this.#typesOf(after, head) : undefined);
    if (timeline !== this.log.timeline) return true;
    this.position = head.position;
    const news = { after, end: head.position, types };
    for (const follower of this.members) follower.hear(news);
    return !head.complete;
  }

  async #ask(typesAfter: number | undefined): Promise<LogHead> {
    const startedAt = performance.now();
    const shallow = startedAt < this.#shallowUntil;
    const head = await this.log.head({ typesAfter, shallow });
    if (!shallow && head.position <= this.position) {
      const cost = performance.now() - startedAt;
      this.#shallowUntil = startedAt + Math.min(cost / FULL_POLL_SHARE, MAX_SHALLOW_MS);
    }
    return head;
  }

  async #typesOf(after: number, { position }: LogHead): Promise<string[] | undefined> {
    if (position - after > MAX_SUMMARY) return undefined;
    const range = { position: { gt: after, lte: position } };
    const rows = await this.log.database.backend.control.select('events', range, { clip: 0 });
    return [...new Set(rows.map(({ type }) => type))];
  }
}
