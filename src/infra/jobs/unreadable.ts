import { InvalidArgumentError } from '../../domain/errors.js';
import type { Codec } from '../../domain/payload/codec.js';
import { decode } from '../../domain/payload/decode.js';
import type { Failure } from '../delivery/attempts.js';
import { inRunOrder, TAKEN_BYTES } from '../stores/job-table.js';
import type { JobRow } from '../stores/records.js';
import { chunksOf } from '../support/chunks-of.js';
import { describeJob, UNTRIED } from './job-row.js';
import type { Runtime } from './runtime.js';
import { batchesOf } from './writes.js';

/** How the error of a job starts whose data could not be read. Release 1.1 stores the first kind. */
const UNREADABLE = /^[^:\n]*: (No codec is registered for|A codec refused the data of) /;
/** Whole payloads are read to judge them, and each may have megabytes. */
const JUDGED_PER_QUERY = 32;

/** A job's data. What it throws is known again by other processes once the job is parked. */
export function readData(row: JobRow, codecs: readonly Codec[]): unknown {
  try {
    return decode(row.data, codecs);
  } catch (cause) {
    if (UNREADABLE.test(String(cause))) throw cause;
    const why = cause instanceof Error ? `: ${cause.message}` : '.';
    throw new InvalidArgumentError(`A codec refused the data of ${describeJob(row)}${why}`, {
      cause,
    });
  }
}

/** The jobs of one name that were parked because their data could not be read, and what this code makes of them. */
export class Unreadable {
  /** By id: whether `#codecs` can read it. */
  #verdicts = new Map<string, boolean>();
  #codecs: readonly Codec[] | undefined;
  #readable: JobRow[] = [];
  /** The ids of jobs whose handler here threw such an error, about other data. */
  readonly #lookalikes = new Set<string>();

  constructor(private readonly runtime: Runtime) {}

  get hasReadable(): boolean {
    return this.#readable.length > 0;
  }

  parkedHere({ id }: JobRow, { error, costs }: Failure): void {
    if (costs === 'all') this.#verdicts.set(id, false);
    else if (error instanceof Error && UNREADABLE.test(String(error))) this.#lookalikes.add(id);
  }

  /** Takes in parked jobs, of which it needs only the start of each error. */
  async judge(parked: readonly JobRow[]): Promise<void> {
    const { control, settings, shared } = this.runtime;
    const { codecs } = shared;
    const known = codecs === this.#codecs ? this.#verdicts : new Map<string, boolean>();
    const rows = parked.filter(
      ({ id, error }) => UNREADABLE.test(error ?? '') && !this.#lookalikes.has(id),
    );
    const unseen = rows.filter(({ id }) => !known.has(id));
    for (const chunk of chunksOf(unseen, JUDGED_PER_QUERY)) {
      const where = { name: settings.name, key: { in: chunk.map(({ key }) => key) } };
      for (const row of await control.select('jobs', where))
        known.set(row.id, canRead(row, codecs));
    }
    this.#codecs = codecs;
    this.#verdicts = new Map(rows.map(({ id }) => [id, known.get(id) === true]));
    this.#readable = rows
      .filter(({ id }) => known.get(id))
      .sort((a, b) => a.dueAt - b.dueAt || inRunOrder(a, b));
  }

  /**
   * Claims readable jobs straight from being parked, so that the other code cannot take them again.
   * @param replaced Gets the claims on keys that were scheduled or cancelled meanwhile, to give back.
   */
  async take(owner: string, limit: number, replaced: (row: JobRow) => void): Promise<JobRow[]> {
    const { control } = this.runtime;
    const claim = { ...UNTRIED, owner, cancelled: 0, runAt: await control.now() };
    const taken: JobRow[] = [];
    const wanted = this.#readable.slice(0, limit);
    for (const { rows, where } of batchesOf(wanted)) {
      const parked = { ...where, id: { in: rows.map(({ id }) => id) }, runAt: null };
      if ((await control.update('jobs', parked, claim, 'unlessLocked')) === 0) continue;
      const own = await control.select('jobs', { ...where, owner }, { clip: TAKEN_BYTES });
      const byKey = new Map(own.map((row) => [row.key, row]));
      for (const { key, id } of rows) {
        const row = byKey.get(key);
        if (row?.id === id) taken.push(asTaken(row));
        else if (row) replaced(row);
      }
    }
    // Only now, so that `drain` does not miss them while the claim is on its way.
    const tried = new Set(wanted.map(({ id }) => id));
    this.#readable = this.#readable.filter(({ id }) => !tried.has(id));
    return taken;
  }
}

/** `JobTable.take` gives what is too large as an empty text, where a selection may give NULL. */
function asTaken(row: JobRow): JobRow {
  return { ...row, data: row.data || '', metadata: row.metadata || '' };
}

function canRead({ data }: JobRow, codecs: readonly Codec[]): boolean {
  try {
    decode(data, codecs);
    return true;
  } catch {
    return false;
  }
}
