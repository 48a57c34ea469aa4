import { isBar, labelOf } from '../delivery/labels.js';
import type { Filter } from '../log/filter.js';
import type { WorkerRow } from '../stores/records.js';

const TURN_MS = 2000;

/** Who works, among the processes that run under one name. Each works this out from the same rows. */
export interface Team {
  /** Sorted. Partitions are dealt out among them in turn. */
  readonly ids: readonly string[];
  /** The filters that no other able process's covers. */
  readonly widest: readonly Filter[];
  /** Whether several teams take turns, so that this one will change by itself. */
  readonly takesTurns: boolean;
}

/**
 * Of processes with different types, those that take the most do all the work, which keeps each
 * aggregate's events in order. Of those, the ones that can handle what others have parked come first.
 * If one of them needs the order of the log, it works alone.
 */
export function teamOf(
  workers: readonly WorkerRow[],
  filterOf: (workerId: string) => Filter,
  now: number,
): Team {
  const all = workers.filter(({ id, role }) => !isBar(id) && role !== 'leaving');
  if (all.some(({ role }) => role === 'replaying'))
    return { ids: [], widest: [], takesTurns: false };
  const healthy = all.filter(({ role }) => role !== 'stalled');
  const able = healthy.length > 0 ? healthy : all;

  const filters = [...new Map(able.map(({ id }) => [filterOf(id).id, filterOf(id)])).values()];
  const widest = filters
    .filter((filter) => !filters.some((other) => other !== filter && other.covers(filter)))
    .sort((a, b) => (a.id < b.id ? -1 : 1));
  const turn = Math.floor(now / TURN_MS);
  const alike = able.filter(({ id }) => filterOf(id).id === widest[turn % widest.length]?.id);

  const preferred = alike.filter(({ role }) => role === 'preferred');
  const codes = [...new Set(preferred.map(({ id }) => labelOf(id)?.code))].sort();
  const code = codes[Math.floor(turn / widest.length) % codes.length];
  const team = code === undefined ? alike : alike.filter(({ id }) => labelOf(id)?.code === code);
  const ids = team.map(({ id }) => id).sort();
  const sole = ids.find((id) => labelOf(id)?.inLogOrder);
  return {
    ids: sole === undefined ? ids : [sole],
    widest,
    takesTurns: widest.length > 1 || codes.length > 1,
  };
}
