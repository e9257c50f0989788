/** Sound messages of the peer protocol, and ways to spoil them. */
import { crc32 } from 'node:zlib';
import type { ShardStatus } from '../../../server/admin/status.ts';
import { RECORD_HEADER_BYTES, RecordHeader } from '../../../server/bitcask/record.ts';
import { encodeMessage } from '../../../server/raft/codec.ts';
import { CAMPAIGNS, type Message, VERDICTS } from '../../../server/raft/messages.ts';
import { encodeConfiguration } from '../../../server/wal/entry.ts';
import type { SeededRandom } from '../../simulation/random.ts';
import { encodeRequest } from '../../support/raw-client.ts';
import { FAKE_ID, type Fields } from './fake-peer.ts';

const FAKE = { id: FAKE_ID, address: 'fake', role: 'non_voter' } as const;
const SELECTOR = { commands: ['-@all', '+get'], keys: [{ pattern: 'f*', read: true, write: true }], channels: ['c'] };
const USER = { id: 'a', enabled: true, noPassword: false, hashes: ['0'.repeat(64)], selectors: [SELECTOR] };
const CHUNK = Buffer.from('not a manifest');

/** A tombstone of a key that nothing else uses. */
function record(): Buffer {
  const key = Buffer.from('fuzzed');
  const bytes = Buffer.alloc(RECORD_HEADER_BYTES + key.length);
  const header = Object.assign(new RecordHeader(), { keySize: key.length });
  header.write({ bytes, data: new DataView(bytes.buffer, bytes.byteOffset) }, 0, key, Buffer.alloc(0), 1);
  return bytes;
}

/** A request for each procedure, in an order in which each prepares the ground for the next. */
export function requestsFor({ shard, term, commitIndex: index }: ShardStatus, id: string): Record<string, Fields> {
  const ticket = { shard, term, book: id, serial: 1, index };
  const commands = [
    ['INCR', 'fuzzed'],
    ['EVAL', "return redis.call('GET', 'fuzzed')", 0],
    ['BLPOP', 'list', 1],
  ];
  const run = Buffer.concat(commands.map(encodeRequest));
  return {
    identify: {},
    forward: {
      db: 0,
      protocol: 2,
      kind: 'first',
      atomic: false,
      ticket,
      permissions: JSON.stringify([SELECTOR]),
      bytes: run,
    },
    lock: { shard, id, claim: [id] },
    prepare: { shard, id, primary: 0, bytes: record() },
    decide: { shard, id, prepared: [0], bytes: record() },
    finish: { shard, id, commit: true },
    validate: { shard, id },
    inquire: { shard, id },
    forget: { shard, id },
    'await-turn': { shard, id, db: 0, keys: ['list'], type: 'list', consumes: true, group: 'g', waitedMs: 1.5 },
    leave: { shard, id },
    subscribers: { complete: true, wantsReturn: true, bytes: Buffer.from('\x01\x01\0\0\0\x02\0\0\0c*') },
    message: { address: 'channel', channelBytes: 1, bytes: Buffer.from('chello') },
    clients: { filter: { ids: [1], exceptId: 2, address: 'a', user: 'u', type: 'normal' }, action: 'describe' },
    holders: { shard, index },
    users: { shard: 0, known: '' },
    'users changed': {},
    'acl log': { clear: true },
    'digest-mark': { shard },
    'digest-report': { shard, index },
    transfer: { shard, to: FAKE_ID },
    add: { shard, ...FAKE },
    'confirm-voter': { shard, id: FAKE_ID },
    remove: { shard, id: FAKE_ID },
    outside: { groups: [[shard, 0]] },
    leaving: {},
    'backed-up': { backedUp: false },
    'key-room': { sizeBytes: 2 ** 30 },
    'snapshot-offer': {
      shard,
      term: term + 1,
      point: { index: index + 1000, term, configuration: [FAKE] },
      files: [{ name: 'manifest', sizeBytes: CHUNK.length }],
    },
    'snapshot-chunk': { shard, term: term + 1, checksum: crc32(CHUNK), bytes: CHUNK },
    'snapshot-install': { shard, term: term + 1 },
  };
}

/** What a member asks of any peer, or of its leader, on behalf of a client. */
export const ANSWERS: Record<string, Fields> = {
  clients: { count: 1, text: 'id=1\n' },
  'acl log': {
    entries: [{ reason: 'auth', context: 'toplevel', object: 'AUTH', count: 1, username: 'u', client: '', ageMs: 1 }],
  },
  users: { version: '1.1', users: [['shop', JSON.stringify(USER)]] },
  holders: { index: 1, members: [FAKE_ID] },
  forward: { executed: 1, db: 0, incidents: [], bytes: Buffer.from('+OK\r\n') },
};

/** Numbers are drawn near those of the group, where Raft has most to decide, and sometimes from the extremes. */
export function raftMessageFor(random: SeededRandom, group: ShardStatus): Buffer {
  const near = (value: number): number =>
    random.chance(0.05)
      ? random.pick([0, 2 ** 31, 2 ** 48, Number.MAX_SAFE_INTEGER])
      : Math.max(0, value + random.between(-1, 2));
  const [term, index] = [near(group.term), () => near(group.commitIndex)];
  const incarnation = near(0);
  const campaign = random.pick(CAMPAIGNS);
  const flag = random.chance(0.5);
  const entry = () => ({
    index: 0,
    term,
    ...random.pick([
      { kind: 'noop', data: Buffer.alloc(0) },
      { kind: 'data', data: record() },
      { kind: 'data', data: random.bytes(random.between(0, 40)) },
      { kind: 'configuration', data: encodeConfiguration([...group.members.filter(({ id }) => id !== FAKE_ID), FAKE]) },
    ] as const),
  });
  const entries = Array.from({ length: random.between(0, 3) }, entry);
  const message = random.pick<Message>([
    { kind: 'append', term, previousIndex: index(), previousTerm: near(group.term), commitIndex: index(), entries },
    { kind: 'append', term, previousIndex: group.commitIndex, previousTerm: group.term, commitIndex: index(), entries },
    { kind: 'accepted', term, incarnation, matchIndex: index() },
    { kind: 'rejected', term, incarnation, previousIndex: index(), hintIndex: index(), hintTerm: near(group.term) },
    { kind: 'heartbeat', term, incarnation, matchIndex: index(), commitIndex: index(), lastIndex: index(), read: 1 },
    { kind: 'heartbeat-reply', term, incarnation, read: near(1), recovering: flag, wantsSnapshot: random.chance(0.1) },
    { kind: 'vote-request', term, campaign, lastIndex: index(), lastTerm: near(group.term) },
    { kind: 'vote', term, campaign, verdict: random.pick(VERDICTS) },
    { kind: 'take-over', term },
    { kind: 'inquiry', index: index() },
    { kind: 'removed', index: near(0) },
  ]);
  return encodeRaft(group.shard, message);
}

export function encodeRaft(shard: number, message: Message): Buffer {
  const parts: Buffer[] = [Buffer.of(0, shard, 0)];
  encodeMessage(message, parts);
  return Buffer.concat(parts);
}

const ODD_VALUES = [undefined, null, true, '', 'length', '__proto__', [], [[]], [null], {}, { length: 2 ** 32 }];
const ODD_NUMBERS = [-1, 0, 0.5, 1, 16, 256, 2 ** 31, 2 ** 32, 2 ** 48, 2 ** 53, 1e308];

/** A copy in which one value, at any depth, is another. */
export function spoilValue(random: SeededRandom, value: unknown): unknown {
  if (Buffer.isBuffer(value) && random.chance(0.8)) return spoilBytes(random, value);
  if (typeof value === 'string' && /^[[{]/.test(value) && random.chance(0.8)) {
    return JSON.stringify(spoilValue(random, JSON.parse(value)));
  }
  if (typeof value === 'number' && random.chance(0.8)) return random.pick(ODD_NUMBERS);
  if (typeof value !== 'object' || value === null || Buffer.isBuffer(value) || random.chance(0.1)) {
    return random.pick([...ODD_VALUES, ...ODD_NUMBERS]);
  }
  const copy = (Array.isArray(value) ? [...value] : { ...value }) as Fields;
  const key = random.pick([...Object.keys(copy), 'unknown']);
  copy[key] = spoilValue(random, copy[key]);
  return copy;
}

export function spoilFields(random: SeededRandom, fields: Fields): Fields {
  return { ...(spoilValue(random, fields) as object) };
}

/** A copy that is cut, lengthened or overwritten. Headers are at the start, so that is hit most. */
export function spoilBytes(random: SeededRandom, bytes: Buffer): Buffer {
  const at = random.between(0, random.chance(0.5) ? Math.min(bytes.length, 14) : bytes.length);
  const noise = random.pick([random.bytes(1), random.bytes(9), Buffer.alloc(4, 0xff), Buffer.alloc(1)]);
  const rest = random.pick([bytes.length, at, at + noise.length, at + noise.length]);
  return Buffer.concat([bytes.subarray(0, at), noise, bytes.subarray(rest)]);
}
