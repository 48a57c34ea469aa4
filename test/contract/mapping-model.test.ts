// Random changes to random trees, under constraints that only the database knows.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { type Harness, onStores } from '../support/harness.js';
import { latch } from '../support/latch.js';
import { createSchema, dialectOf, openTrees, type Rows, Tree } from '../support/trees.js';
import { seeded } from '../support/values.js';

interface Card {
  id: number;
  place: number;
  code: string;
  /** Their keys are generated, and never held. */
  labels: { text: string }[];
}
interface List {
  id: number;
  place: number;
  chosen: boolean;
  cards: Card[];
}
interface Board {
  root: { mainId: number | null };
  lists: List[];
  notes: { id: number; cardId: number; replyTo: number | null }[];
}
type Pair = [Board, Board];

/** Takes a number below the one given. */
type Pick = (below: number) => number;
type Change = (board: Board, other: Board, pick: Pick, newId: () => number) => unknown;

const one = <T>(items: T[], pick: Pick) => items[pick(items.length)];
const take = <T>(items: T[] = [], pick: Pick) => items.splice(pick(items.length), 1);
const put = <T>(items: T[], added: T[], pick: Pick) =>
  items.splice(pick(items.length + 1), 0, ...added);
const cardsOf = ({ lists }: Board) => lists.flatMap(({ cards }) => cards);
const newList = (id: number, cards: Card[] = []): List => ({ id, place: 0, chosen: false, cards });

const CHANGES = {
  addList: (board, _, pick, newId) => put(board.lists, [newList(newId())], pick),
  dropList: (board, _, pick) => take(board.lists, pick),
  moveList: (board, other, pick) =>
    put(one([board, other], pick)!.lists, take(board.lists, pick), pick),
  replaceList({ lists }, _, pick, newId) {
    const at = pick(lists.length);
    if (lists[at]) lists[at] = { ...newList(newId(), lists[at].cards), chosen: lists[at].chosen };
  },
  choose(board, _, pick) {
    const chosen = one(board.lists, pick);
    for (const list of board.lists) list.chosen = list === chosen;
  },
  makeMain: (board, _, pick) => (board.root.mainId = one(board.lists, pick)?.id ?? null),
  addCard(board, _, pick, newId) {
    const id = newId();
    put(
      one(board.lists, pick)?.cards ?? [],
      [{ id, place: 0, code: `c${id}`, labels: [{ text: 'new' }] }],
      pick,
    );
  },
  dropCard: (board, _, pick) => take(one(board.lists, pick)?.cards, pick),
  moveCard(board, other, pick) {
    const to = one([...board.lists, ...other.lists], pick);
    if (to) put(to.cards, take(one(board.lists, pick)?.cards, pick), pick);
  },
  reverse: (board, _, pick) =>
    one<unknown[]>([board.lists, ...board.lists.map(({ cards }) => cards)], pick)!.reverse(),
  swapCodes(board, other, pick) {
    const [a, b] = [one(cardsOf(board), pick), one([...cardsOf(board), ...cardsOf(other)], pick)];
    if (a && b) [a.code, b.code] = [b.code, a.code];
  },
  label: (board, _, pick, newId) =>
    put(one(cardsOf(board), pick)?.labels ?? [], [{ text: `l${newId()}` }], pick),
  unlabel: (board, _, pick) => take(one(cardsOf(board), pick)?.labels, pick),
  note: (board, _, pick, newId) =>
    board.notes.push({ id: newId(), cardId: one(cardsOf(board), pick)?.id ?? 0, replyTo: null }),
  repoint(board, _, pick) {
    const target = { cardId: one(cardsOf(board), pick)?.id, replyTo: one(board.notes, pick)?.id };
    Object.assign(one(board.notes, pick) ?? {}, target);
  },
  dropNote: (board, _, pick) => take(board.notes, pick),
} satisfies Record<string, Change>;

/** Makes the boards satisfy every constraint again. Notes follow their cards. */
function tidy(pair: Pair): void {
  const notes = pair.flatMap((board) => board.notes);
  for (const board of pair) {
    board.notes = notes.filter(({ cardId }) => cardsOf(board).some(({ id }) => id === cardId));
    for (const note of board.notes)
      if (!board.notes.some(({ id }) => id === note.replyTo)) note.replyTo = null;
    if (!board.lists.some(({ id }) => id === board.root.mainId)) board.root.mainId = null;
    const chosen = board.lists.find((list) => list.chosen);
    for (const [place, list] of board.lists.entries()) {
      Object.assign(list, { place, chosen: list === chosen });
      list.cards.forEach((card, at) => (card.place = at));
    }
  }
}

type Step =
  | { do: keyof typeof CHANGES; board: 0 | 1; picks: number[] }
  | { do: 'flush' }
  | { do: 'nest'; fails: boolean; steps: Step[] };

const GROWTH = [
  'addList',
  'addCard',
  'addCard',
  'addCard',
  'note',
  'note',
  'label',
  'choose',
  'makeMain',
  'repoint',
] as const;
const changeAmong = (names: readonly (keyof typeof CHANGES)[]) =>
  fc.record({
    do: fc.constantFrom(...names),
    board: fc.constantFrom(0 as const, 1 as const),
    picks: fc.array(fc.nat(11), { minLength: 4, maxLength: 4 }),
  });
const anySteps = fc.letrec<{ step: Step; steps: Step[] }>((tie) => ({
  steps: fc.array(tie('step'), { minLength: 1, maxLength: 8 }),
  step: fc.oneof(
    { maxDepth: 2 },
    { weight: 16, arbitrary: changeAmong(Object.keys(CHANGES) as (keyof typeof CHANGES)[]) },
    fc.constant({ do: 'flush' as const }),
    fc.record({ do: fc.constant('nest' as const), fails: fc.boolean(), steps: tie('steps') }),
  ),
})).steps;
const anyGrowth = fc.array(changeAmong(GROWTH), { minLength: 20, maxLength: 30 });
/** The units of a round run at once. Two that have the same pair of boards race. */
const anyRound = fc.array(fc.record({ pair: fc.nat(2), steps: anySteps }), {
  minLength: 1,
  maxLength: 4,
});

async function openBoards(harness: Harness, rule: string) {
  const { table, int, text, flag, serial, SERIAL, onlyOne } = dialectOf(harness);
  const refers = (column: string, target: string) =>
    `foreign key (${column}) references ${target} (id) ${rule}`;
  const main = 'foreign key (main_id) references lists (id)';
  const spare = 'remark integer, touched integer';
  await createSchema(
    harness,
    `create table boards (id integer primary key, version integer, main_id integer${harness.can.server ? '' : `, ${main}`})`,
    `create table lists (id integer primary key, board_id integer not null, place integer not null, chosen boolean not null,
       ${spare}, unique (board_id, place), ${refers('board_id', 'boards')})`,
    `create table cards (id integer primary key, list_id integer not null, place integer not null, code varchar(40) not null unique,
       ${spare}, unique (list_id, place), ${refers('list_id', 'lists')})`,
    `create table labels (id ${SERIAL}, card_id integer not null, text varchar(40), ${spare}, ${refers('card_id', 'cards')})`,
    `create table remarks (id integer primary key, board_id integer not null, card_id integer not null, reply_to integer,
       ${spare}, ${refers('card_id', 'cards')}, ${refers('reply_to', 'remarks')})`,
    harness.can.server ? `alter table boards add ${main}` : [],
    onlyOne('one_chosen', 'lists', 'board_id', 'chosen'),
  );
  let touches = 0;
  const own = () => ({ id: int().primaryKey(), touched: int().$onUpdate(() => ++touches) });
  const labels = {
    table: table('labels', { ...own(), id: serial(), cardId: int(), text: text() }),
    parentId: 'cardId',
  };
  const cards = {
    table: table('cards', { ...own(), listId: int(), place: int(), code: text() }),
    parentId: 'listId',
    orderBy: ['place'],
    children: { labels },
  };
  return openTrees(harness, {
    table: table('boards', { id: int().primaryKey(), version: int(), mainId: int() }),
    children: {
      notes: {
        table: table('remarks', { ...own(), boardId: int(), cardId: int(), replyTo: int() }),
        parentId: 'boardId',
      },
      lists: {
        table: table('lists', { ...own(), boardId: int(), place: int(), chosen: flag() }),
        parentId: 'boardId',
        orderBy: ['place'],
        children: { cards },
      },
    },
    fromRows: (rows: Rows) => new Tree(String(rows.root.id), boardOf(rows as Board)),
  });
}

/** A copy with nothing but what the model has, and with the rows that have no place in one order. */
function boardOf({ root, lists, notes }: Board): Board {
  const cardOf = ({ id, place, code, labels }: Card): Card => ({
    id,
    place,
    code,
    labels: labels
      .map(({ text }) => text)
      .sort()
      .map((text) => ({ text })),
  });
  return {
    root: { mainId: root.mainId },
    lists: lists.map(({ id, place, chosen, cards }) => ({
      id,
      place,
      chosen,
      cards: cards.map(cardOf),
    })),
    notes: notes
      .map(({ id, cardId, replyTo }) => ({ id, cardId, replyTo }))
      .sort((a, b) => a.id - b.id),
  };
}

/** The rows that the tables should have, each as "table key" and its values. */
function rowsOf(boards: Map<number, Board>): Map<string, string> {
  const rows = new Map<string, string>();
  for (const [id, { lists, notes }] of boards) {
    for (const note of notes)
      rows.set(`remarks ${note.id}`, `${id} ${note.cardId} ${note.replyTo ?? 0}`);
    for (const list of lists) {
      rows.set(`lists ${list.id}`, `${id} ${list.place} ${Number(list.chosen)}`);
      for (const card of list.cards) {
        rows.set(`cards ${card.id}`, `${list.id} ${card.place} ${card.code}`);
        for (const { text } of card.labels) rows.set(`labels ${card.id}-${text}`, text);
      }
    }
  }
  return rows;
}

const COLUMNS = {
  remarks: ['id', 'board_id', 'card_id', 'coalesce(reply_to, 0)'],
  lists: ['id', 'board_id', 'place', 'case when chosen then 1 else 0 end'],
  cards: ['id', 'list_id', 'place', 'code'],
  labels: ['card_id', 'text'],
};

/** Also marks each row in a column that the mapping does not know. */
async function readTables({ database }: Harness) {
  const rows = new Map<
    string,
    { values: string; id: unknown; remark: unknown; touched: unknown }
  >();
  for (const [table, columns] of Object.entries(COLUMNS)) {
    const list = columns.map((column, at) => `${column} as c${at}`).join();
    for (const { id, remark, touched, ...found } of await database.query(
      `select id, remark, touched, ${list} from ${table}`,
    )) {
      const [key, ...values] = Object.values(found).map(String);
      rows.set(`${table} ${table === 'labels' ? `${key!}-${values.join()}` : key!}`, {
        values: values.join(' '),
        id,
        remark,
        touched,
      });
    }
    await database.query(`update ${table} set remark = 1 where remark is null`);
  }
  return rows;
}

onStores({}, (harness) => {
  test.each(['on delete cascade', 'on delete restrict'])(
    'after any commits the tables equal the model, and rows keep what the mapping does not hold (%s)',
    async (rule) => {
      const { uow, trees, create, load } = await openBoards(harness, rule);
      const model = new Map<number, Board>();
      let lastId = 0;
      let stored: Awaited<ReturnType<typeof readTables>>;

      /** Applies the steps to the aggregates, and apart from them to a copy of the model. */
      async function apply(
        ids: number[],
        pair: Pair,
        steps: Step[],
        flushes: { count: number },
      ): Promise<Pair> {
        for (const step of steps) {
          if (step.do === 'flush' || step.do === 'nest') flushes.count++;
          if (step.do === 'flush') {
            await uow.flush();
          } else if (step.do === 'nest') {
            const failure = new Error('no');
            const nested = async () => {
              const result = await apply(ids, structuredClone(pair), step.steps, flushes);
              if (step.fails) throw failure;
              pair = result;
            };
            await uow.run(nested, { propagation: 'nested' }).catch((error: unknown) => {
              if (error !== failure) throw error;
            });
          } else {
            const loaded = await Promise.all(ids.map((id) => trees.get(String(id))));
            const newId = ++lastId;
            for (const boards of [pair, loaded.map(({ rows }) => rows) as Pair]) {
              // The picks must mean the same on both sides, whatever order a load gave.
              for (const board of boards) {
                board.notes.sort((a, b) => a.id - b.id);
                for (const { labels } of cardsOf(board))
                  labels.sort((a, b) => (a.text < b.text ? -1 : 1));
              }
              const picks = [...step.picks];
              CHANGES[step.do](
                boards[step.board],
                boards[1 - step.board]!,
                (below) => (picks.pop() ?? 0) % (below || 1),
                () => newId,
              );
              tidy(boards);
            }
            for (const tree of loaded) tree.grow();
          }
        }
        return pair;
      }

      async function play(units: { ids: number[]; steps: Step[] }[]): Promise<void> {
        const loaded = units.map(() => latch());
        const flushes = { count: 0 };
        const outcomes = await Promise.allSettled(
          units.map(({ ids, steps }, at) =>
            uow.run(async () => {
              const both = await Promise.all(ids.map((id) => trees.get(String(id))));
              loaded[at]!.open();
              await Promise.all(loaded.map(({ opened }) => opened));
              // So that of two rivals one loses before it can see the other's rows.
              for (const tree of both) tree.grow();
              return apply(
                ids,
                structuredClone(ids.map((id) => model.get(id))) as Pair,
                steps,
                flushes,
              );
            }),
          ),
        );
        const before = rowsOf(model);
        for (const [at, outcome] of outcomes.entries()) {
          const { ids } = units[at]!;
          const rivals = outcomes.filter((_, other) => units[other]!.ids[0] === ids[0]);
          if (outcome.status === 'fulfilled') {
            expect(rivals.filter(({ status }) => status === 'fulfilled')).toHaveLength(1);
            ids.forEach((id, place) => model.set(id, outcome.value[place]!));
          } else if (
            outcome.reason.name !== 'DeadlockError' &&
            !(outcome.reason.name === 'ConcurrencyError' && rivals.length > 1)
          ) {
            throw outcome.reason;
          }
        }

        for (const [id, board] of model) expect(await load(String(id))).toEqual(boardOf(board));
        if (!harness.can.sql) return;
        const [earlier, wanted] = [stored, rowsOf(model)];
        stored = await readTables(harness);
        expect(new Map([...stored].map(([key, { values }]) => [key, values]))).toEqual(wanted);
        for (const [key, { id, remark, touched }] of stored) {
          if (!before.has(key)) continue;
          expect([key, id, remark]).toEqual([key, earlier.get(key)!.id, 1]);
          // With a flush, a row may have changed and changed back.
          if (flushes.count === 0 && before.get(key) === wanted.get(key))
            expect([key, touched]).toEqual([key, earlier.get(key)!.touched]);
        }
      }

      const property = fc.asyncProperty(
        fc.tuple(anyGrowth, anyGrowth, anyGrowth),
        fc.array(anyRound, { minLength: 2, maxLength: 5 }),
        async (growths, rounds) => {
          await uow.run(async () => {
            for (const id of model.keys()) trees.remove(await trees.get(String(id)));
          });
          model.clear();
          const pairs = growths.map(() => [++lastId, ++lastId]);
          for (const id of pairs.flat())
            model.set(id, { root: { mainId: null }, lists: [newList(++lastId)], notes: [] });
          await Promise.all(
            [...model].map(([id, board]) => create(String(id), structuredClone(board))),
          );
          if (harness.can.sql) stored = await readTables(harness);
          await play(growths.map((steps, at) => ({ ids: pairs[at]!, steps })));
          for (const round of rounds)
            await play(round.map(({ pair, steps }) => ({ ids: pairs[pair]!, steps })));
        },
      );
      await fc.assert(property, { ...seeded(harness.can.server ? 6 : 15), endOnFailure: true });
    },
    600_000,
  );
});
