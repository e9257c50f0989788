import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FrameReader, FrameWriter, Lane, MAX_MESSAGE_BYTES } from '../../../server/cluster/peers/frames.ts';
import { MIB } from '../../../server/host/limits.ts';

function pair() {
  const received: Buffer[] = [];
  const reader = new FrameReader((message) => received.push(message));
  reader.maxMessageBytes = MAX_MESSAGE_BYTES;
  return { writer: new FrameWriter(), reader, received };
}

test('a heartbeat overtakes a large message that is half sent', () => {
  const { writer, reader, received } = pair();
  writer.add(Lane.bulk, [Buffer.alloc(4 * MIB, 1)]);
  reader.feed(writer.take());
  writer.add(Lane.control, [Buffer.from('beat')]);
  reader.feed(writer.take());
  expect(received.map(String)).toEqual(['beat']);
  while (writer.queuedBytes > 0) reader.feed(writer.take());
  expect(received[1].equals(Buffer.alloc(4 * MIB, 1))).toBe(true);
});

test('messages arrive whole, and in order within each lane', () => {
  const size = fc.oneof(fc.nat(20), fc.integer({ min: 262_120, max: 262_150 }));
  const message = fc.record({ lane: fc.constantFrom(...Object.values(Lane)), sizes: fc.array(size, { maxLength: 3 }) });
  fc.assert(
    fc.property(fc.array(message), fc.integer({ min: 997, max: 70_000 }), (messages, chunkBytes) => {
      const { writer, reader, received } = pair();
      const sent = messages.map(({ lane, sizes }, number) => {
        const parts = [Buffer.of(lane, number), ...sizes.map((sizeBytes, at) => Buffer.alloc(sizeBytes, at + 1))];
        writer.add(lane, [...parts]);
        return Buffer.concat(parts);
      });
      while (writer.queuedBytes > 0) {
        const bytes = writer.take();
        for (let at = 0; at < bytes.length; at += chunkBytes) reader.feed(bytes.subarray(at, at + chunkBytes));
      }
      const byLane = (all: Buffer[]) => Buffer.concat(all.toSorted((a, b) => a[0] - b[0]));
      expect(received.length).toBe(sent.length);
      expect(byLane(received).equals(byLane(sent))).toBe(true);
    }),
    { numRuns: 50 },
  );
});

test('a Redis client on the peer port is told apart at once', () => {
  expect(() => pair().reader.feed(Buffer.from('*1\r\n$4\r\nPING\r\n'))).toThrow('does not speak the peer protocol');
});

test('a stranger cannot make a member hold a large message', () => {
  const { writer } = pair();
  writer.add(Lane.control, [Buffer.alloc(5000)]);
  expect(() => new FrameReader(() => {}).feed(writer.take())).toThrow('over 4096 bytes');
});
