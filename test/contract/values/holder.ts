import { AggregateRoot, createUnitOfWork, defineMapping, type Store } from 'aftercommit';
import type { Db } from '../../support/open-store.js';
import type { Subject } from './tables.js';

/** Has a value in its root, and one in each of its parts. */
export class Holder extends AggregateRoot {
  static readonly type = 'holder';
  constructor(
    id: string,
    public value: unknown,
    public parts: unknown[],
  ) {
    super(id);
  }
}

export const open = (store: Store<Db>) => createUnitOfWork({ store, aggregates: [Holder] });

export function mappingOf(subject: Subject, key: 'id' | 'value' = 'id') {
  const table = key === 'id' ? subject.parts : (subject.keyed as unknown as typeof subject.parts);
  return defineMapping({
    table: subject.roots,
    id: 'id',
    version: 'version',
    children: { parts: { table, parentId: 'root', key: [key] } },
    toRows: ({ id, value, parts }: Holder) => ({
      root: { value },
      parts: parts.map((each, at) => ({ id: partId(id, at), value: each })),
    }),
    fromRows: ({ root, parts }) =>
      new Holder(
        root.id,
        root.value,
        parts.map((part) => part.value),
      ),
  });
}

export function partId(root: string, place: number): string {
  return `${root}p${String(place).padStart(2, '0')}`;
}
