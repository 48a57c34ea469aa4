import { Loop, type LoopWork } from './loop.js';
import type { Troubles } from './troubles.js';
import { Wakeup } from './wakeup.js';

/** One loop for all its members. It runs while it has any, and each is told of its failures. */
export class SharedLoop<Member extends { readonly troubles: Troubles }> {
  readonly members = new Set<Member>();
  #loop: Loop | undefined;

  constructor(
    private readonly name: string,
    private readonly work: Pick<LoopWork, 'step' | 'woken'> & {
      intervalOf(member: Member): number;
    },
    private readonly wakeup = new Wakeup(),
  ) {}

  add(member: Member): void {
    const { name, work, members } = this;
    members.add(member);
    // It may be sleeping for longer than the newcomer allows.
    this.wake();
    this.#loop ??= new Loop(
      {
        ...work,
        interval: () => Math.min(...[...members].map((each) => work.intervalOf(each))),
        failed(error) {
          for (const { troubles } of members) troubles.report(name, error);
        },
        recovered() {
          for (const { troubles } of members) troubles.clear(name);
        },
      },
      this.wakeup,
    ).start();
  }

  delete(member: Member): void {
    if (!this.members.delete(member) || this.members.size > 0) return;
    void this.#loop?.stop();
    this.#loop = undefined;
  }

  wake(): void {
    this.wakeup.wake();
  }

  isOverdue(ms: number): boolean {
    return this.#loop?.isOverdue(ms) ?? false;
  }
}
