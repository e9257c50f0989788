import { expect, test } from 'vitest';
import { CommandStream } from '../../server/cli/import/command-stream.ts';
import { type Argument, encodeRequest } from '../support/raw-client.ts';

const encode = (...commands: Argument[][]): Buffer => Buffer.concat(commands.map(encodeRequest));

test('wherever a link is cut, the runs so far end outside a transaction, and a new link gives the rest once', () => {
  const kept = [
    ['INCR', 'a'],
    ['SELECT', 3],
    ['INCR', 'b'],
    ['INCR', 'c'],
  ];
  const sent = encode(kept[0], ['PING'], ['MULTI'], kept[1], kept[2], ['EXEC'], kept[3]);
  for (let cut = 0; cut < sent.length; cut++) {
    const before = [...new CommandStream(100, 0).runsAfter(sent.subarray(0, cut))];
    const { endOffset = 100, endDb = 0 } = before.at(-1) ?? {};
    const after = [...new CommandStream(endOffset, endDb).runsAfter(sent.subarray(endOffset - 100))];
    const applied = Buffer.concat(before.map(({ requests }) => requests));
    expect([0, 1, 3].map((count) => encode(...kept.slice(0, count)))).toContainEqual(applied);
    expect(Buffer.concat([applied, ...after.map(({ requests }) => requests)])).toEqual(encode(...kept));
    expect([after[0].db, after.at(-1)?.endOffset]).toEqual([applied.includes('SELECT') ? 3 : 0, 100 + sent.length]);
  }
});

test('a write is placed at its own end, and what Redis sends by itself is no write', () => {
  const write = encode(['SET', 'k', 'v']);
  const [run] = new CommandStream(0, 0).runsAfter(Buffer.concat([write, encode(['DEL', 'expired'], ['PING'])]));
  expect(run.write).toEqual({ name: Buffer.from('SET'), offset: write.length });
});

test('an exact trim loses its LIMIT, and a field of that name stays', () => {
  const sent = encode(['XADD', 's', 'MAXLEN', '=', 5, 'LIMIT', 9, '1-1', 'LIMIT', 2]);
  const [{ requests }] = new CommandStream(0, 0).runsAfter(sent);
  expect(requests).toEqual(encode(['XADD', 's', 'MAXLEN', '=', 5, '1-1', 'LIMIT', 2]));
});

test('a write to a seventeenth database is refused', () => {
  expect(() => [...new CommandStream(0, 0).runsAfter(encode(['SELECT', 16]))]).toThrow('database 16');
});
