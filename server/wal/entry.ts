import type { MemberRole } from '../admin/status.ts';
import { ByteReader, ByteWriter } from './bytes.ts';

export interface LogPosition {
  readonly index: number;
  readonly term: number;
}

export const ENTRY_KINDS = ['data', 'configuration', 'noop'] as const;

/** A leader appends `noop` and `configuration` entries by itself. Only `data` entries are the state machine's. */
export interface Entry extends LogPosition {
  readonly kind: (typeof ENTRY_KINDS)[number];
  readonly data: Buffer;
}

export const NO_DATA = Buffer.alloc(0);

/** What an entry is charged beside its data, so that a bound in bytes is also a bound on the count. */
const ENTRY_OVERHEAD_BYTES = 128;

export function weightOf(entry: Entry): number {
  return entry.data.length + ENTRY_OVERHEAD_BYTES;
}

export interface Peer {
  /** 16 hexadecimal characters. */
  readonly id: string;
  readonly address: string;
  readonly role: MemberRole;
}

export type Configuration = readonly Peer[];

/** A configuration, and the index from which it holds. */
export interface IndexedConfiguration {
  readonly index: number;
  readonly members: Configuration;
}

/** The place in the log that a copy of the store stands for. */
export interface SnapshotPoint extends LogPosition {
  readonly configuration: Configuration;
}

/**
 * Why a member may lack entries that it acknowledged: the machine stopped while they were `unsynced`, which only the
 * `periodic` and `lazy` modes allow, or the log was found `damaged`.
 */
export const LOSSES = ['none', 'unsynced', 'damaged'] as const;
export type Loss = (typeof LOSSES)[number];

/** What a member must never forget. It is synced in every mode, and kept apart from the log and its damage. */
export interface HardState {
  readonly term: number;
  readonly vote: string | null;
  readonly loss: Loss;
  /** Counts the losses. What the member acknowledged under a lower number is void. */
  readonly incarnation: number;
}

const ROLES: readonly MemberRole[] = ['voter', 'promotable', 'non_voter'];

export function votersOf(configuration: Configuration): string[] {
  return configuration.filter((peer) => peer.role === 'voter').map((peer) => peer.id);
}

export function writeConfiguration(writer: ByteWriter, configuration: Configuration): void {
  writer.list(configuration, (peer) => writer.text(peer.id).choice(ROLES, peer.role).text(peer.address));
}

export function readConfiguration(reader: ByteReader): Configuration {
  return reader.list(() => ({ id: reader.text(), role: reader.choice(ROLES), address: reader.text() }));
}

export function encodeConfiguration(configuration: Configuration): Buffer {
  const writer = new ByteWriter();
  writeConfiguration(writer, configuration);
  return writer.take();
}

export function decodeConfiguration(bytes: Buffer): Configuration {
  const reader = new ByteReader(bytes);
  const configuration = readConfiguration(reader);
  reader.end();
  return configuration;
}
