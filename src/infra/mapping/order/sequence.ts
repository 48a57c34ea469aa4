import { after, type Gate, type Step, stepOf } from './step.js';
import type { StandIns } from './stand-ins.js';

/** A step that is waiting at one of its gates. */
interface Waiter {
  readonly step: Step;
  at: number;
}

/** Puts steps in an order in which each follows those that it waits for, and otherwise keeps its place. */
export class Sequence {
  readonly steps: Step[] = [];
  /** The constraints that made steps wait for each other in a circle. */
  readonly circles = new Set<string>();
  readonly #placed = new Set<Step>();
  /** How many of a gate's steps are placed. */
  readonly #passed = new Map<Gate, number>();
  /** The updates that fill in postponed columns. */
  readonly #completions: Step[] = [];

  /** @param impossible Makes the error for a circle that cannot be opened without losing rows. */
  constructor(
    groups: readonly (readonly Step[])[],
    private readonly standIns: StandIns,
    private readonly impossible: (step: Step, constraints: string[]) => Error,
  ) {
    for (const group of groups) {
      // What the group waits for goes before all of it, so that its steps can share a statement.
      const own = new Set(group);
      for (const gate of new Set(group.flatMap(({ waits }) => waits)))
        for (const other of [...gate.steps]) if (!own.has(other)) this.#place(other);
      for (const step of group) this.#place(step);
    }
    for (const step of this.#completions) this.#place(step);
  }

  /** Depth first, with a stack of its own: a list that shifts by one is a chain as long as itself. */
  #place(first: Step): void {
    if (this.#placed.has(first)) return;
    const path: Waiter[] = [{ step: first, at: 0 }];
    const depths = new Map([[first, 0]]);
    for (let waiter = path.at(-1); waiter; waiter = path.at(-1)) {
      const gate = waiter.step.waits[waiter.at];
      const other = gate && this.#firstUnplaced(gate);
      const depth = other && depths.get(other);
      if (!gate) {
        this.#placed.add(waiter.step);
        this.steps.push(waiter.step);
        depths.delete(waiter.step);
        path.pop();
      } else if (!other) {
        waiter.at++;
      } else if (depth === undefined) {
        depths.set(other, path.push({ step: other, at: 0 }) - 1);
      } else {
        const freed = depth + this.#open(path.slice(depth));
        for (const { step } of path.splice(freed + 1)) depths.delete(step);
      }
    }
  }

  #firstUnplaced(gate: Gate): Step | undefined {
    let passed = this.#passed.get(gate) ?? 0;
    while (this.#placed.has(gate.steps[passed] as Step)) passed++;
    this.#passed.set(gate, passed);
    return gate.steps[passed];
  }

  /** Opens a circle in the least costly way. Gives the place of the waiter that it has freed. */
  #open(circle: readonly Waiter[]): number {
    const gateOf = ({ step, at }: Waiter): Gate => step.waits[at] as Gate;
    const constraints = [
      ...new Set(circle.map((waiter) => gateOf(waiter).constraint).filter(Boolean)),
    ];
    for (const name of constraints) this.circles.add(name);
    const ignore =
      (...kinds: Gate['kind'][]) =>
      (waiter: Waiter, gate: Gate) =>
        kinds.includes(gate.kind) && waiter.step.waits.splice(waiter.at, 1).length > 0;
    const ways: ((waiter: Waiter, gate: Gate) => boolean)[] = [
      ignore('suspected', 'children'),
      (_, gate) => ['referrers', 'cascade'].includes(gate.kind) && this.#divert(gate, 'unlinking'),
      (_, gate) => gate.kind === 'unique' && this.#divert(gate, 'vacating'),
      (waiter, gate) => gate.kind === 'target' && this.#postpone(waiter, gate),
      (_, gate) => gate.kind === 'unique' && this.#divert(gate, 'borrowing'),
      // These rows are to go anyway.
      (waiter, gate) =>
        gate.steps.every(({ kind }) => kind === 'delete') && ignore('cascade')(waiter, gate),
      // The database has the last word, and names its constraint.
      ignore('unique', 'target', 'referrers'),
    ];
    for (const way of ways) {
      const freed = circle.findLastIndex((waiter) => way(waiter, gateOf(waiter)));
      if (freed >= 0) return freed;
    }
    throw this.impossible((circle[0] as Waiter).step, constraints);
  }

  /** Lets a detour take the place of the step that the gate is waiting for. */
  #divert(gate: Gate, how: 'unlinking' | 'vacating' | 'borrowing'): boolean {
    const blocker = this.#firstUnplaced(gate) as Step;
    const detour = this.standIns[how](blocker, gate.columns);
    if (!detour) return false;
    gate.steps[this.#passed.get(gate) ?? 0] = detour;
    blocker.waits.push(after(detour));
    return true;
  }

  #postpone({ step, at }: Waiter, gate: Gate): boolean {
    const { change } = step;
    const column = gate.columns.find((each) => this.standIns.mayBeNull(change.part, each));
    if (column === undefined) return false;
    step.waits.splice(at, 1);
    (step.postponed ??= []).push(column);
    this.#completions.push({
      ...stepOf('update', change),
      columns: [column],
      waits: [after(step), gate],
    });
    return true;
  }
}
