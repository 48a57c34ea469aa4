import { EventSourcedAggregate } from 'aftercommit/domain';

export interface Step {
  readonly activity: string;
  readonly at: Date;
}

export type CaseEvent = { type: 'ActivityCompleted'; data: Step };

/** One run of the process. Its state is the steps so far. */
export class Case extends EventSourcedAggregate<CaseEvent, readonly Step[]> {
  static readonly type = 'case';

  complete({ activity, at }: Step): void {
    this.record({ type: 'ActivityCompleted', data: { activity, at } });
  }

  protected initialState(): readonly Step[] {
    return [];
  }

  protected evolve(steps: readonly Step[], event: CaseEvent): readonly Step[] {
    return [...steps, event.data];
  }
}
