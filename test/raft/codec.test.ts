import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeMessage, encodeMessage } from '../../server/raft/codec.ts';
import { CAMPAIGNS, VERDICTS, type Message } from '../../server/raft/messages.ts';
import { MalformedBytesError } from '../../server/wal/bytes.ts';

const number = fc.oneof(fc.nat(300), fc.maxSafeNat());
const campaign = fc.constantFrom(...CAMPAIGNS);
const shaped = (kind: string, numbers: string, rest = {}) =>
  fc.record({
    kind: fc.constant(kind),
    ...Object.fromEntries(numbers.split(' ').map((name) => [name, number])),
    ...rest,
  });

const appendOf = (term: number, previousIndex: number, values: Uint8Array[]) => {
  const entries = values.map((value, at) => ({
    index: previousIndex + at + 1,
    term,
    kind: 'data' as const,
    data: Buffer.from(value),
  }));
  return { kind: 'append' as const, term, previousIndex, previousTerm: term, commitIndex: previousIndex, entries };
};

const messages = fc.oneof(
  fc
    .tuple(number, fc.nat(), fc.array(fc.uint8Array(), { maxLength: 40, size: 'max' }))
    .map((parts) => appendOf(...parts)),
  shaped('accepted', 'term incarnation matchIndex'),
  shaped('rejected', 'term incarnation previousIndex hintIndex hintTerm'),
  shaped('heartbeat', 'term incarnation matchIndex commitIndex lastIndex read'),
  shaped('heartbeat-reply', 'term incarnation read', { recovering: fc.boolean(), wantsSnapshot: fc.boolean() }),
  shaped('vote-request', 'term lastIndex lastTerm', { campaign }),
  shaped('vote', 'term', { campaign, verdict: fc.constantFrom(...VERDICTS) }),
  shaped('take-over', 'term'),
  shaped('inquiry', 'index'),
  shaped('removed', 'index'),
) as fc.Arbitrary<Message>;

function encode(message: Message): Buffer {
  const chunks: Buffer[] = [];
  const sizeBytes = encodeMessage(message, chunks);
  return Buffer.concat(chunks, sizeBytes);
}

test('every message comes back as it went, and not if it is cut short or has bytes after it', () => {
  fc.assert(
    fc.property(messages, fc.nat(), (message, cut) => {
      const bytes = encode(message);
      expect(decodeMessage(bytes)).toEqual(message);
      expect(() => decodeMessage(bytes.subarray(0, cut % bytes.length))).toThrow(MalformedBytesError);
      expect(() => decodeMessage(Buffer.concat([bytes, Buffer.of(0)]))).toThrow(MalformedBytesError);
    }),
    { numRuns: 500 },
  );
});

test('the data of entries is never copied', () => {
  const message = appendOf(1, 1, [Buffer.from('value')]);
  const chunks: Buffer[] = [];
  encodeMessage(message, chunks);
  expect(chunks[1]).toBe(message.entries[0].data);
  const bytes = Buffer.concat(chunks);
  const decoded = decodeMessage(bytes);
  bytes.write('V', bytes.length - 5);
  expect(decoded).toMatchObject({ entries: [{ data: Buffer.from('Value') }] });
});

test.each([
  ['an unknown kind', [99, 1], /stands for none/],
  ['a number beyond 2^53', [7, ...Array(7).fill(0xff), 0x7f], /too large/],
  ['more entries than bytes', [0, 1, 0, 0, 0, 0xff, 0xff, 0xff, 0x7f], /end too soon/],
  ['an entry from a later term', [0, 1, 0, 0, 0, 1, 2, 0, 0], /out of order/],
  ['a configuration that is none', [0, 1, 0, 0, 0, 1, 1, 1, 1, 9], /end too soon/],
])('%s is refused', (_, bytes, cause) => {
  expect(() => decodeMessage(Buffer.from(bytes))).toThrow(cause);
});
