import type { Session } from '../stores/port.js';
import type { Mention } from '../stores/records.js';
import { Budget } from './budget.js';
import { latestEvents } from './latest.js';
import { findEvent, linkIn, rangesOn } from './search.js';
import { UUID } from './text.js';

/** An event in a tree of causes. It holds no payload, so that a large tree stays small. */
export interface Node {
  readonly position: number;
  readonly effects: Node[];
}

export interface Tree {
  readonly root: Node;
  /** What the root names as its cause, if that was not found. */
  readonly unknownCause: string | undefined;
  /** Where a bounded search stopped: causes may lie at this position or before it. */
  readonly before?: number | undefined;
  /** The same for effects, which may lie behind it. */
  readonly after?: number | undefined;
}

/** Limits a search to half a `Budget` each way, and lets it go on from where an earlier one stopped. */
export interface Bounds extends Pick<Tree, 'before' | 'after'> {
  /** The most causes, and the most effects. */
  readonly size: number;
  /** What the earlier search found, in the order of the log. */
  readonly found: readonly Mention[];
}

/** The chain that led to `event`, and all that followed from it, whatever its correlation id. */
export async function treeOf(
  session: Session,
  event: Mention,
  end: number,
  bounds?: Bounds,
): Promise<Tree> {
  const root: Node = { position: event.position, effects: [] };
  const known = new Map([[event.id, root]]);
  const after = await addEffects(session, known, bounds?.after ?? event.position, end, bounds);
  return { ...(await addCauses(session, known, event, bounds)), after };
}

/** An effect is stored after its cause, so one pass over the later events finds them all. */
async function addEffects(
  session: Session,
  known: Map<string, Node>,
  after: number,
  end: number,
  bounds: Bounds | undefined,
): Promise<Tree['after']> {
  /** Gives the first effect that there is no room for. */
  function add(mentions: readonly Mention[]): Mention | undefined {
    for (const mention of mentions) {
      const cause = known.get(linkIn(mention.metadata, 'causationId') ?? '');
      if (!cause || mention.position <= cause.position || known.has(mention.id)) continue;
      if (known.size > (bounds?.size ?? Infinity)) return mention;
      const effect: Node = { position: mention.position, effects: [] };
      cause.effects.push(effect);
      known.set(mention.id, effect);
    }
    return undefined;
  }

  add(bounds?.found ?? []);
  const budget = bounds && new Budget(1 / 2);
  for await (const position of rangesOn(session, after, end, bounds && Budget.STEP)) {
    if (budget?.isSpent) return position.gt;
    const over = add(await session.mentions({ position, metadata: { contains: '"causationId"' } }));
    if (over) return over.position - 1;
    await budget?.spend(position);
  }
  return undefined;
}

async function addCauses(
  session: Session,
  known: Map<string, Node>,
  event: Mention,
  bounds: Bounds | undefined,
): Promise<Tree> {
  const budget = new Budget(1 / 2);
  let root = known.get(event.id) as Node;
  for (let child = event, length = 0; ; length++) {
    const id = linkIn(child.metadata, 'causationId');
    // Stated metadata can make a circle.
    if (id === undefined || known.has(id)) return { root, unknownCause: undefined };
    const lte = Math.min(child.position - 1, bounds?.before ?? Infinity);
    if (length === bounds?.size) return { root, unknownCause: id, before: lte };
    const { cause, before } = bounds
      ? await findWithin(session, id, lte, bounds, budget)
      : { cause: (await findEvent(session, id, child.position)) as Mention | undefined };
    if (!cause) return { root, unknownCause: id, before };
    root = { position: cause.position, effects: [root] };
    known.set(id, root);
    child = cause;
  }
}

async function findWithin(
  session: Session,
  id: string,
  lte: number,
  { found }: Bounds,
  budget: Budget,
): Promise<{ cause: Mention | undefined; before?: Tree['before'] }> {
  const cause = found.find((each) => each.id === id);
  if (cause || !UUID.test(id)) return { cause };
  const criteria = { columns: { id }, correlationId: undefined };
  const one = { count: 1, clip: 0 };
  const { events, rest } = await latestEvents(session, criteria, { gt: 0, lte }, one, budget);
  const [mention] = events[0] ? await session.mentions({ position: events[0].position }) : [];
  return { cause: mention, before: rest };
}
