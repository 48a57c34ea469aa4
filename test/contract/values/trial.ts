import { inspect, isDeepStrictEqual } from 'node:util';
import { and, eq, sql } from 'drizzle-orm';
import type { Database } from '../../support/databases.js';
import { defineRelations } from '../../support/drizzle.js';
import type { Db } from '../../support/open-store.js';
import { spelledOut } from '../../support/values.js';
import { Holder, mappingOf, type open, partId } from './holder.js';
import type { Sides } from './setups.js';
import { DIALECTS, type Subject } from './tables.js';

type Uow = ReturnType<typeof open>;
type Step = () => unknown;

/** The ways in which the steps' changes reach the database. */
const PATHS: Record<string, (uow: Uow, steps: Step[]) => Promise<unknown>> = {
  'a commit each': async (uow, steps) => {
    for (const step of steps) await uow.run(step);
  },
  'a shared commit': (uow, steps) => Promise.all(steps.map((step) => uow.run(step))),
  'its own transaction': (uow, steps) =>
    uow.run(() => Promise.all(steps.map((step) => step())), { isolation: 'read committed' }),
  flushes: (uow, steps) =>
    uow.run(async () => {
      for (const step of steps) {
        await step();
        await uow.flush();
      }
    }),
};

class Refused {
  constructor(readonly reason: string) {}
}

/** What plain Drizzle makes of a value. */
interface Outcome {
  readonly given: unknown;
  /** The database's own spelling, or `Refused`. */
  readonly stored: unknown;
  readonly loaded: unknown;
}

/** Puts one sample through the library and through plain Drizzle, and lists where they differ. */
export class Trial {
  readonly #differences = new Set<string>();
  readonly #holders;
  #ids = 0;

  constructor(
    private readonly subject: Subject,
    private readonly uow: Uow,
    private readonly sides: Sides,
    private readonly database: Database,
  ) {
    this.#holders = uow.repository(Holder, { mapping: mappingOf(subject) });
  }

  async differences(): Promise<string[]> {
    const outcomes = await this.#tryDb();
    const usual = outcomes.filter((outcome) => this.#survives(outcome));
    for (const outcome of outcomes) if (!usual.includes(outcome)) await this.#tryAwkward(outcome);
    for (const outcome of usual.slice(0, 2)) await this.#trySearches(outcome);
    if (!this.sides.brief && !this.subject.noKey)
      for (const outcome of usual.slice(0, 3)) await this.#tryAsKey(outcome);
    for (const [path, write] of Object.entries(PATHS)) {
      if (this.sides.brief && path !== 'a shared commit') continue;
      const failure = await attempt(() => this.#tryPath(path, write, usual));
      if (failure instanceof Refused) this.#differ(path, '', failure, 'no error');
    }
    for (const table of ['parts', 'roots']) await this.database.query(`delete from ${table}`);
    return [...this.#differences];
  }

  /** Does the same on `uow.db` and on plain Drizzle. */
  async #tryDb(): Promise<Outcome[]> {
    const values = [...this.subject.values, null];
    const plain = await this.#script(this.sides.plain, values);
    const ours = await this.#script(this.uow.db, values);
    for (const [at, expected] of plain.entries()) {
      const actual = ours[at]!;
      if (actual.stored instanceof Refused && this.#mayRefuse(expected)) continue;
      if (this.sides.lossy && isExact(actual.loaded, expected.given)) continue;
      for (const aspect of ['stored', 'loaded', 'related'] as const)
        this.#compare(`uow.db, ${aspect}`, expected.given, actual[aspect], expected[aspect]);
    }
    return plain;
  }

  async #script(db: Db, values: unknown[]) {
    const { roots, key } = this.subject;
    const query = (db.query as Record<string, { findMany(config: object): unknown }>)[key]!;
    const id = sql.placeholder('id');
    const select = db
      .select()
      .from(roots)
      .where(eq(roots.id, id))
      .prepare(...([key] as never as []));
    const rows = [];
    for (const given of values) {
      const id = this.#newId();
      const written = await attempt(() => db.insert(roots).values({ id, value: given }));
      const read = async (rows: () => unknown) =>
        written instanceof Refused
          ? written
          : attempt(async () => ((await rows()) as { value: unknown }[])[0]!.value);
      const where = defineRelations ? { id } : eq(roots.id, id);
      const loaded = await read(() => select.execute({ id }));
      rows.push({
        id,
        given,
        written,
        loaded,
        related: await read(() => query.findMany({ where })),
      });
    }
    const stored = await this.#stored();
    return rows.map((row) => ({
      ...row,
      stored: row.written instanceof Refused ? row.written : stored.get(row.id),
    }));
  }

  /** What plain Drizzle cannot write or read, a mapping refuses too, or keeps exactly. */
  async #tryAwkward(outcome: Outcome): Promise<void> {
    const { given } = outcome;
    const id = this.#newId();
    const loaded = await attempt(async () => {
      await this.uow.run(() => this.#holders.add(new Holder(id, given, [given, given])));
      const { value, parts } = await this.#holders.get(id);
      return [value, ...parts];
    });
    if (loaded instanceof Refused) {
      if (!this.#mayRefuse(outcome) && !(outcome.loaded instanceof Refused))
        this.#differ('a mapping', given, loaded, outcome.loaded);
      return;
    }
    for (const each of loaded) {
      const exact = isExact(each, given);
      if (!exact) this.#compare('a mapping', given, each, outcome.loaded);
    }
  }

  async #trySearches({ given }: Outcome): Promise<void> {
    const { roots } = this.subject;
    const idsIn = (search: () => PromiseLike<{ id: string }[]>) =>
      attempt(async () => (await search()).map(({ id }) => id).sort());
    const condition = eq(roots.value, given);
    const expected = await idsIn(() => this.sides.plain.select().from(roots).where(condition));
    if (expected instanceof Refused || given === null) return;
    const by = await idsIn(() => this.#holders.findBy({ value: given }));
    this.#compare('findBy', given, by, expected);
    this.#compare(
      'findWhere',
      given,
      await idsIn(() => this.#holders.findWhere(condition)),
      expected,
    );
  }

  /** A write finds its row by the key as it was loaded, wherever plain Drizzle can find that. */
  async #tryAsKey({ given, loaded }: Outcome): Promise<void> {
    const { keyed } = this.subject;
    const { plain } = this.sides;
    const id = this.#newId();
    const holders = this.uow.repository(Holder, { mapping: mappingOf(this.subject, 'value') });
    const select = () =>
      plain
        .select({ id: keyed.id })
        .from(keyed)
        .where(and(eq(keyed.root, id), eq(keyed.value, loaded)))
        .orderBy(keyed.value);
    await this.uow.run(() => this.#holders.add(new Holder(id, given, [given])));
    if (!isSame(await attempt(select), [{ id: partId(id, 0) }])) return;
    const left = await attempt(async () => {
      await this.uow.run(async () => (await holders.get(id)).parts.pop());
      return select();
    });
    this.#compare('delete by key', given, left, []);
  }

  /**
   * The first aggregate has a part for each value, and each other one a single part. An update then
   * moves every value on by one row.
   */
  async #tryPath(path: string, write: (typeof PATHS)[string], outcomes: Outcome[]): Promise<void> {
    const ids = outcomes.map(() => this.#newId());
    for (const shift of [0, 1]) {
      const shifted = [...outcomes.slice(shift), ...outcomes.slice(0, shift)];
      const plans = shifted.map((root, at) => ({
        id: ids[at]!,
        root,
        parts: at === 0 ? shifted : [root],
      }));
      const steps = plans.map(({ id, root, parts }) => async () => {
        const state = { value: root.given, parts: parts.map(({ given }) => given) };
        if (shift === 0) this.#holders.add(new Holder(id, state.value, state.parts));
        else Object.assign(await this.#holders.get(id), state);
      });
      await write(this.uow, steps);

      const what = `${shift === 0 ? 'insert' : 'update'} by ${path}`;
      const stored = await this.#stored();
      const holders = await Promise.all(ids.map((id) => this.#holders.get(id)));
      for (const [at, { id, root, parts }] of plans.entries()) {
        const holder = holders[at]!;
        this.#check(what, root, stored.get(id), holder.value);
        for (const [place, part] of parts.entries())
          this.#check(`${what}, part`, part, stored.get(partId(id, place)), holder.parts[place]);
      }
      const [found] = await this.#holders.findBy({ id: ids[0]! });
      this.#check(`findBy after ${what}`, shifted[0]!, stored.get(ids[0]!), found?.value);
    }
  }

  #check(what: string, expected: Outcome, stored: unknown, loaded: unknown): void {
    this.#compare(`${what}, stored`, expected.given, stored, expected.stored);
    if (!this.sides.lossy || !isExact(loaded, expected.given))
      this.#compare(`${what}, loaded`, expected.given, loaded, expected.loaded);
  }

  #survives(outcome: Outcome): boolean {
    return !(outcome.loaded instanceof Refused) && !this.#mayRefuse(outcome);
  }

  /** On Node 22, node:sqlite cuts a text short at NUL, and stores some empty buffers as NULL. */
  #mayRefuse({ given, loaded }: Outcome): boolean {
    if (!this.sides.lossy) return false;
    if (Buffer.isBuffer(given)) return loaded === null;
    return typeof given === 'string' && given.includes('\0') && loaded !== given;
  }

  #compare(what: string, given: unknown, actual: unknown, expected: unknown): void {
    const bothRefused = actual instanceof Refused && expected instanceof Refused;
    if (!bothRefused && !isSame(actual, expected)) this.#differ(what, given, actual, expected);
  }

  #differ(what: string, ...values: [given: unknown, actual: unknown, expected: unknown]): void {
    const [given, actual, expected] = values.map((value) =>
      inspect(value, { breakLength: Infinity, depth: 5, compact: true }),
    );
    this.#differences.add(`${this.subject.name} ${given}: ${what}: ${actual}, not ${expected}`);
  }

  /** By the id of each row, read past Drizzle and the library. */
  async #stored(): Promise<Map<unknown, unknown>> {
    const { key } = this.subject;
    const spelt = DIALECTS[this.database.kind].spell(key);
    const from = (table: string) => `select id, ${spelt} as spelt from ${table}`;
    const rows = await this.database.query(`${from('roots')} union all ${from('parts')}`);
    return new Map(rows.map(({ id, spelt }) => [id, spelt]));
  }

  #newId(): string {
    return `r${this.#ids++}`;
  }
}

function isSame(a: unknown, b: unknown): boolean {
  // Two invalid dates are never equal as they are.
  return isDeepStrictEqual(a, b) || isDeepStrictEqual(spelledOut(a), spelledOut(b));
}

/** A custom type without conversions gets a number that is too large as its digits. */
function isExact(loaded: unknown, given: unknown): boolean {
  if (typeof given !== 'bigint' || typeof loaded !== 'string') return isSame(loaded, given);
  return loaded.replace(/\.0+$/, '') === String(given);
}

async function attempt<T>(work: () => T): Promise<Awaited<T> | Refused> {
  try {
    return await work();
  } catch (error) {
    return new Refused(String((error as Error).cause ?? error));
  }
}
