import { describeAggregate, quote } from '../../../domain/errors.js';
import { ForeignKeyViolationError } from '../../support/errors.js';
import { type AggregateChange, printAfter, type RowChange } from '../change.js';
import type { Part } from '../layout.js';
import type { Schema } from '../schema.js';
import { assertNothingDangles } from './dangling.js';
import { addDependencies } from './dependencies.js';
import { Sequence } from './sequence.js';
import { StandIns } from './stand-ins.js';
import { type Gate, type Step, stepOf } from './step.js';

/** The writes of one save. */
export interface Plan {
  /** In order. The steps of a wave are of one kind and table, and do not depend on each other. */
  readonly waves: readonly (readonly Step[])[];
  /** The constraints that made steps wait for each other in a circle. */
  readonly circles: ReadonlySet<string>;
}

const NO_CIRCLES: ReadonlySet<string> = new Set();

/**
 * First the versions are checked, in one order for all transactions, so that none deadlock. Then come
 * updates and inserts from the roots down, and last the deletes, from the leaves up: by then no
 * cascade can reach a row that stays. A step leaves this order only for one that waits for it.
 *
 * @param lockFirst Checks every version apart from the write to its root, which can then be put off.
 */
export function order(changes: readonly RowChange[], schema: Schema, lockFirst = false): Plan {
  if (!lockFirst && isSimple(changes, schema))
    return {
      waves: changes.map((change, at) => [stepOf('update', change, at === 0)]),
      circles: NO_CIRCLES,
    };

  const steps = changes.flatMap(stepsFor);
  assertNothingDangles(changes, schema);
  addDependencies(steps, schema);

  const claims: Step[] = [];
  const groups = new Map<Part, Record<Exclude<Step['kind'], 'lock'>, Step[]>>();
  for (const part of schema.parts) groups.set(part, { update: [], insert: [], delete: [] });
  const removals: Step[] = [];
  for (const step of steps) {
    const { kind, change, waits } = step;
    const isRoot = !change.part.parent;
    if (isRoot && change.before) {
      step.claims = kind === 'update' && waits.length === 0 && !lockFirst;
      claims.push(step.claims ? step : stepOf('lock', change, true));
    }
    // Removals keep the order of their calls, whatever their classes.
    if (isRoot && kind === 'delete') removals.push(step);
    else if (!step.claims) groups.get(change.part)?.[kind as 'update'].push(step);
  }
  claims.sort(byAggregate);

  const tables = [...groups];
  const phases = [
    claims,
    ...tables.flatMap(([part, group]) => [
      loweringFirst(group.update),
      // A collation may take a new key for an old one, whose delete would then match both.
      group.insert.length > 0 && !schema.tellsApart(part) ? group.delete : [],
      group.insert,
    ]),
    ...tables.map(([, group]) => group.delete).reverse(),
    removals,
  ].filter((phase) => phase.length > 0);
  const aggregates = [...new Set(changes.map(({ aggregate }) => aggregate))];
  const sequence = new Sequence(phases, new StandIns(schema, aggregates), impossible);
  return { waves: wavesOf(sequence.steps), circles: sequence.circles };
}

/** What a user can do where no order of writes exists. */
export function noOrder({ type, id }: AggregateChange, constraints: Iterable<string>): string {
  const names = [...constraints].map(quote).join(', ');
  return (
    `No order of writes gives ${describeAggregate(type, id)} its new rows` +
    `${names && `, because they wait for each other under ${names}`}. If those rows are valid ` +
    'together, make the constraint DEFERRABLE INITIALLY DEFERRED, let one of its columns be NULL, ' +
    'or go there in steps, with uow.flush() between them.'
  );
}

/** The usual save: new values for one root and one row of each of some tables, and no constraint on any. */
export function isSimple(changes: readonly RowChange[], schema: Schema): boolean {
  return changes.every(
    ({ aggregate, part, before, after, columns }, at) =>
      aggregate === changes[0]?.aggregate &&
      // Reading index -1 would leave V8's fast path.
      (at === 0 || part !== changes[at - 1]?.part) &&
      before &&
      after &&
      !schema.constrains(part, columns),
  );
}

function impossible({ change }: Step, constraints: string[]): Error {
  return new ForeignKeyViolationError(noOrder(change.aggregate, constraints));
}

function stepsFor(change: RowChange): Step[] {
  if (change.before) return [stepOf(change.after ? 'update' : 'delete', change)];
  const insert = stepOf('insert', change);
  return change.aggregate.removed ? [insert, stepOf('delete', change)] : [insert];
}

function byAggregate(
  { change: { aggregate: a } }: Step,
  { change: { aggregate: b } }: Step,
): number {
  return a.type === b.type ? (a.id < b.id ? -1 : 1) : a.type < b.type ? -1 : 1;
}

/** Under a partial index, a row that loses a flag usually makes room for the one that gets it. */
function loweringFirst(updates: Step[]): Step[] {
  const lowers = ({ change }: Step): boolean =>
    change.columns.some((column) => !printAfter(change, column));
  return updates.length > 1
    ? [...updates.filter(lowers), ...updates.filter((step) => !lowers(step))]
    : updates;
}

function wavesOf(steps: readonly Step[]): Step[][] {
  const waves: Step[][] = [];
  const waveOf = new Map<Step, number>();
  const opensAfter = new Map<Gate, number>();
  const lastWaveOf = (gate: Gate): number => {
    const wave =
      opensAfter.get(gate) ??
      gate.steps.reduce((last, step) => Math.max(last, waveOf.get(step) ?? -1), -1);
    opensAfter.set(gate, wave);
    return wave;
  };
  for (const step of steps) {
    const wave = waves.at(-1);
    const first = wave?.[0];
    const joins =
      first?.kind === step.kind &&
      first.claims === step.claims &&
      first.change.part === step.change.part &&
      step.waits.every((gate) => lastWaveOf(gate) < waves.length - 1);
    if (joins) wave?.push(step);
    else waves.push([step]);
    waveOf.set(step, waves.length - 1);
  }
  return waves;
}
