/** Intents and decisions as records. docs/formats/cluster.md describes them. */
import { ABSENT, NEVER, type Records, VALUE_KIND } from '../../bitcask/records.ts';
import { CLUSTER_SPACE } from '../scope.ts';
import type { Claim } from './locks.ts';

const INTENT = 'intent:';
const DECISION = 'decision:';
const SIZE_BYTES = 4;

export interface Intent {
  readonly primary: number;
  readonly claims: readonly Claim[];
  /** The encoded records to apply if the transaction commits. */
  readonly records: Buffer;
}

export function putIntent(store: Records, id: string, { primary, claims, records }: Intent): void {
  const head = Buffer.from(JSON.stringify({ primary, claims }));
  const value = Buffer.concat([Buffer.alloc(SIZE_BYTES), head, records]);
  value.writeUInt32LE(head.length);
  store.put(CLUSTER_SPACE, Buffer.from(INTENT + id), VALUE_KIND, value, NEVER);
}

export function deleteIntent(store: Records, id: string): void {
  store.delete(CLUSTER_SPACE, Buffer.from(INTENT + id));
}

export function readIntents(store: Records): Map<string, Intent> {
  return readAll(store, INTENT, (value) => {
    const end = SIZE_BYTES + value.readUInt32LE();
    const head = JSON.parse(value.toString('utf8', SIZE_BYTES, end)) as Omit<Intent, 'records'>;
    return { ...head, records: value.subarray(end) };
  });
}

/** Only commits are recorded, each with the shards that hold its intents. */
export function putDecision(store: Records, id: string, prepared: readonly number[]): void {
  store.put(CLUSTER_SPACE, Buffer.from(DECISION + id), VALUE_KIND, Buffer.from(JSON.stringify(prepared)), NEVER);
}

export function deleteDecision(store: Records, id: string): void {
  store.delete(CLUSTER_SPACE, Buffer.from(DECISION + id));
}

export function readDecisions(store: Records): Map<string, readonly number[]> {
  return readAll(store, DECISION, (value) => JSON.parse(value.toString()) as number[]);
}

function readAll<T>(store: Records, prefix: string, decode: (value: Buffer) => T): Map<string, T> {
  const found = new Map<string, T>();
  for (let rank = store.rank(CLUSTER_SPACE, Buffer.from(prefix)); ; rank++) {
    const ref = store.at(CLUSTER_SPACE, rank);
    const key = ref === ABSENT ? '' : store.keyOf(ref).toString();
    if (!key.startsWith(prefix)) return found;
    found.set(key.slice(prefix.length), decode(store.valueOf(ref)));
  }
}
