import type { LogHead } from '../port.js';

const END = 'select max(position) from aftercommit_events';
const ID_AT = 'select id from aftercommit_events where position =';

/** Takes the landmark's position. An event has its own from when it is inserted. */
export const HEAD = `select (${END}), (${ID_AT} (${END})), (${ID_AT} ?)`;

export function headOf(row: readonly unknown[] = []): LogHead {
  const [position, id, idAtLandmark] = row as [unknown, string | null, string | null];
  return {
    position: Number(position),
    id: id ?? undefined,
    idAtLandmark: idAtLandmark ?? undefined,
    complete: true,
  };
}
