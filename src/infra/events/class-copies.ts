// A framework such as Next.js bundles one module several times, and again after each edit.

/** A minifier leaves names of a letter or two. */
const MIN_TELLING_NAME = 3;

const verdicts = new WeakMap<object, WeakMap<object, boolean>>();

/**
 * Whether two classes with one `type` come from the same source. Their text differs from bundle to
 * bundle, but not the names of their members; and in development, those may have been edited.
 */
export function areCopies(first: object, second: object): boolean {
  let known = verdicts.get(first);
  if (!known) verdicts.set(first, (known = new WeakMap()));
  let verdict = known.get(second);
  if (verdict === undefined) known.set(second, (verdict = compare(first, second)));
  return verdict;
}

function compare(first: object, second: object): boolean {
  const [a, b] = [nameOf(first), nameOf(second)];
  if (a && b && a !== b) return false;
  if (a && b && process.env.NODE_ENV === 'development') return true;
  return membersOf(first) === membersOf(second);
}

/** Without what bundlers add to keep names apart, as in `order_Order`, `_Order`, `Order2` and `Order$1`. */
function nameOf(Class: object): string | undefined {
  const { name } = Class as { name?: unknown };
  const plain = String(name).replace(/^.*_|\$?\d*$/g, '');
  return plain.length >= MIN_TELLING_NAME ? plain : undefined;
}

/** Of the class and all that it extends. */
function membersOf(Class: object): string {
  const levels: string[][] = [];
  let level = (Class as { prototype: object | null }).prototype;
  for (; level; level = Object.getPrototypeOf(level) as object | null)
    levels.push(Object.getOwnPropertyNames(level).sort());
  const { events = {} } = Class as { events?: object };
  return JSON.stringify([levels, Object.keys(events).sort()]);
}
