/** What each shard knows of the latest import. docs/formats/import.md describes the record. */
import { ABSENT, NEVER, type Records, VALUE_KIND } from '../bitcask/records.ts';
import { SETTINGS_SPACE } from './layout.ts';

const KEY = Buffer.from('import');
const NUMBER_BYTES = 6;
const HOLDS_AT = 3 * NUMBER_BYTES;

/** The lease of an import that was ended. */
export const ENDED = 0;

export interface ImportState {
  /** Chosen by the importer. */
  readonly id: Buffer;
  readonly leaseEndMs: number;
  /** The number of the last step that the shard has applied. */
  readonly step: number;
  /** The keys that were left out because their deadline had passed. */
  readonly expiredKeys: number;
  readonly holdsExpiry: boolean;
}

export function readImportState(records: Records): ImportState | undefined {
  const ref = records.find(SETTINGS_SPACE, KEY);
  if (ref === ABSENT) return undefined;
  const value = records.valueOf(ref);
  return {
    leaseEndMs: value.readUIntBE(0, NUMBER_BYTES),
    step: value.readUIntBE(NUMBER_BYTES, NUMBER_BYTES),
    expiredKeys: value.readUIntBE(2 * NUMBER_BYTES, NUMBER_BYTES),
    holdsExpiry: value[HOLDS_AT] === 1,
    id: value.subarray(HOLDS_AT + 1),
  };
}

export function writeImportState(records: Records, state: ImportState): void {
  const value = Buffer.allocUnsafe(HOLDS_AT + 1 + state.id.length);
  value.writeUIntBE(state.leaseEndMs, 0, NUMBER_BYTES);
  value.writeUIntBE(state.step, NUMBER_BYTES, NUMBER_BYTES);
  value.writeUIntBE(state.expiredKeys, 2 * NUMBER_BYTES, NUMBER_BYTES);
  value[HOLDS_AT] = state.holdsExpiry ? 1 : 0;
  value.set(state.id, HOLDS_AT + 1);
  records.put(SETTINGS_SPACE, KEY, VALUE_KIND, value, NEVER);
}

/**
 * While an import follows a running Redis, only that Redis may say that a key has expired: it may have moved the
 * deadline by a command that has yet to arrive. Ask only once a deadline has passed, since this may read the disk.
 */
export function isExpiryHeld(records: Records, nowMs: number): boolean {
  const state = readImportState(records);
  return state !== undefined && state.holdsExpiry && nowMs <= state.leaseEndMs;
}
