export const ISOLATION_LEVELS = [
  'read uncommitted',
  'read committed',
  'repeatable read',
  'serializable',
] as const;

export type Isolation = 'read uncommitted' | 'read committed' | 'repeatable read' | 'serializable';

/** What a store's `onBegin` is told about the unit that owns the transaction. */
export interface TransactionInfo {
  readonly name: string | undefined;
  readonly readOnly: boolean;
  readonly metadata: Readonly<Record<string, unknown>>;
}
