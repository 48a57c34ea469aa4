import type { EventRow } from '../stores/records.js';
import { findEvent, linkIn, mentions, type Source } from './search.js';

/** An event in a tree of causes. It holds no payload, so that a large tree stays small. */
export interface Node {
  readonly position: number;
  readonly effects: Node[];
}

export interface Tree {
  readonly root: Node;
  /** What the root names as its cause, if that is not in the log. */
  readonly unknownCause: string | undefined;
}

/** The chain that led to `event`, and all that followed from it, whatever its correlation id. */
export async function treeOf(source: Source, event: EventRow, end: number): Promise<Tree> {
  const position = event.position as number;
  let root: Node = { position, effects: [] };

  // An effect is stored after its cause, so one pass over the later events finds them all.
  const known = new Map([[event.id, root]]);
  for await (const found of mentions(source, '"causationId"', position, end)) {
    for (const { position, id, metadata } of found) {
      const cause = known.get(linkIn(metadata, 'causationId') ?? '');
      if (!cause) continue;
      const effect: Node = { position, effects: [] };
      cause.effects.push(effect);
      known.set(id, effect);
    }
  }

  for (let child = event; ;) {
    const causeId = linkIn(child.metadata, 'causationId');
    // Stated metadata can make a circle.
    if (causeId === undefined || known.has(causeId)) return { root, unknownCause: undefined };
    const cause = await findEvent(source, causeId, root.position);
    if (!cause) return { root, unknownCause: causeId };
    root = { position: cause.position as number, effects: [root] };
    known.set(causeId, root);
    child = cause;
  }
}
