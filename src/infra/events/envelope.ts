import { randomUUID } from 'node:crypto';
import type { PendingEvent } from '../../domain/pending-event.js';
import type { NewEvent } from '../stores/records.js';

/** Part of the storage format: subscriptions share out their work by these. */
export const PARTITIONS = 64;

export function envelope(
  event: PendingEvent,
  aggregateType: string,
  aggregateId: string,
  version: number,
  metadata: string,
  follows?: string,
): NewEvent {
  return {
    position: null,
    id: randomUUID(),
    aggregateType,
    aggregateId,
    version,
    type: event.type,
    schemaVersion: event.schemaVersion,
    data: event.json,
    metadata,
    recordedAt: event.recordedAt,
    partition: partitionOf(aggregateId),
    follows,
  };
}

/** 32-bit FNV-1a over UTF-16 code units, with the high half folded in, modulo the partitions. */
export function partitionOf(aggregateId: string): number {
  let hash = 0x811c9dc5;
  for (let index = 0; index < aggregateId.length; index++) {
    hash = Math.imul(hash ^ aggregateId.charCodeAt(index), 0x01000193);
  }
  return (hash ^ (hash >>> 16)) & (PARTITIONS - 1);
}
