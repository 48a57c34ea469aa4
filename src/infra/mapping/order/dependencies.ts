import type { UniqueKey } from '../../stores/app-tables.js';
import { groupBy } from '../../support/group-by.js';
import { printAfter, type RowChange } from '../change.js';
import { type Print, tokenOf } from '../print.js';
import { printAt, type Row } from '../row.js';
import type { Reference, Schema } from '../schema.js';
import { after, type Gate, type Step } from './step.js';

/** The values of some columns, before and after a step. Nothing where one is NULL, or there is no row. */
interface Move {
  readonly step: Step;
  readonly from: string | undefined;
  readonly to: string | undefined;
}

/** Makes each step wait for those that the constraints put before it. */
export function addDependencies(steps: readonly Step[], schema: Schema): void {
  const byPart = groupBy(steps, ({ change }) => change.part);

  followParents(steps);
  // Two parts may be one table, whose unique keys they then share.
  const keys = new Map<string, { key: UniqueKey; moves: Move[][] }>();
  for (const [part, own] of byPart) {
    const { id, uniqueKeys } = schema.of(part);
    for (const key of uniqueKeys.filter(({ deferred }) => !deferred)) {
      const name = `${id}\0${key.name}`;
      if (!keys.has(name)) keys.set(name, { key, moves: [] });
      keys.get(name)?.moves.push(movesOf(own, key.columns, looseToken));
    }
  }
  for (const { key, moves } of keys.values()) followUniqueKey(key, moves.flat());
  for (const reference of schema.references) {
    const [referrers, targets] = [byPart.get(reference.from), byPart.get(reference.to)];
    if (referrers && targets && !reference.key.deferred)
      followReference(reference, referrers, targets);
  }
}

/** The value of a foreign key, or of its target, before a change. */
export function referenceBefore(
  row: Row | undefined,
  columns: readonly number[],
): string | undefined {
  return row && exactToken(columns.map((column) => printAt(row, column)));
}

export function referenceAfter(change: RowChange, columns: readonly number[]): string | undefined {
  return exactToken(columns.map((column) => printAfter(change, column)));
}

function followParents(steps: readonly Step[]): void {
  const [inserts, deletes] = [new Map<Row | undefined, Step>(), new Map<unknown, Step>()];
  for (const step of steps) {
    const { part, before, after: row } = step.change;
    if (part.children.length === 0) continue;
    if (step.kind === 'insert') inserts.set(row, step);
    // By its cells, which all versions of an unchanged row share.
    else if (step.kind === 'delete' && before) deletes.set(before.cells, step);
  }
  const under = new Map<Step, Gate>();
  for (const step of steps) {
    const { before, after: row } = step.change;
    const maker = row?.parent && inserts.get(row.parent);
    if (maker && printAt(row, row.part.link) === undefined) step.waits.push(after(maker));

    const parent = before?.parent && deletes.get(before.parent.cells);
    if (!parent || under.get(parent)?.steps.push(step)) continue;
    const gate: Gate = { kind: 'children', constraint: '', columns: [], steps: [step] };
    under.set(parent, gate);
    parent.waits.push(gate);
  }
}

function followUniqueKey({ name, columns, plain }: UniqueKey, moves: readonly Move[]): void {
  const kind = plain ? 'unique' : 'suspected';
  const freeing = gatesOf(moves, 'from', { kind, constraint: name, columns });
  for (const { step, to } of moves) waitFor(freeing.get(to), step);
}

function followReference({ key, toColumns }: Reference, referrers: Step[], targets: Step[]): void {
  const about = { constraint: key.name, columns: key.columns };
  const referring = movesOf(referrers, key.columns, exactToken);
  const targeted = movesOf(targets, toColumns, exactToken);

  const making = gatesOf(targeted, 'to', { kind: 'target', ...about });
  for (const { step, to } of referring) waitFor(making.get(to), step);

  const leaving = gatesOf(referring, 'from', { kind: 'referrers', ...about });
  for (const { step, from } of targeted) {
    const gate = leaving.get(from);
    const deletes = step.kind === 'delete';
    const steps = gate?.steps.filter((other) =>
      // MySQL refuses to delete a row that refers to itself.
      other === step
        ? deletes && key.onDelete === 'refuse'
        : // An update that the database passes on takes along the rows that stay.
          deletes || key.onUpdate !== 'cascade' || other.kind === 'delete',
    );
    if (!steps?.length) continue;
    const harms = deletes ? key.onDelete === 'cascade' : key.onUpdate === 'set';
    step.waits.push({ kind: harms ? 'cascade' : 'referrers', ...about, steps });
  }
}

/** The steps that change the value of these columns. */
function movesOf(
  steps: readonly Step[],
  columns: readonly number[],
  token: (prints: Print[]) => string | undefined,
): Move[] {
  return steps.flatMap((step) => {
    const { kind, change } = step;
    const { before } = change;
    if (kind === 'update' && !columns.some((column) => change.columns.includes(column))) return [];
    const from = before && token(columns.map((column) => printAt(before, column)));
    const to =
      kind === 'delete' ? undefined : token(columns.map((column) => printAfter(change, column)));
    return from === to ? [] : [{ step, from, to }];
  });
}

function gatesOf(
  moves: readonly Move[],
  side: 'from' | 'to',
  about: Omit<Gate, 'steps'>,
): Map<string | undefined, Gate> {
  const gates = new Map<string | undefined, Gate>();
  for (const { step, [side]: value } of moves)
    if (value !== undefined && !gates.get(value)?.steps.push(step))
      gates.set(value, { ...about, steps: [step] });
  return gates;
}

/** A row may refer to itself. */
function waitFor(gate: Gate | undefined, step: Step): void {
  if (gate && gate.steps[0] !== step) step.waits.push(gate);
}

function exactToken(prints: Print[]): string | undefined {
  return prints.some((print) => print === null || print === undefined)
    ? undefined
    : tokenOf(prints);
}

/** A needless wait does no harm, so values that a collation or a default may make equal count as equal. */
function looseToken(prints: Print[]): string | undefined {
  if (prints.includes(null)) return undefined;
  return tokenOf(
    prints.map((print) => (typeof print === 'string' ? print.trimEnd().toLowerCase() : print)),
  );
}
