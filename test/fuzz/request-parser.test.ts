/** Compares the parser, which is fed in pieces and has small limits, with a plain one that sees the whole stream. */
import { expect, test } from 'vitest';
import { ARGUMENT_OVERHEAD_BYTES, MAX_STRING_BYTES } from '../../server/host/limits.ts';
import { FULL_LIMITS } from '../../server/host/memory-plan.ts';
import { splitInline } from '../../server/resp/inline.ts';
import { OversizeError, ProtocolError, RequestParser } from '../../server/resp/request-parser.ts';
import type { SeededRandom } from '../simulation/random.ts';
import { encodeRequest } from '../support/raw-client.ts';
import { fuzz, FUZZ_TIMEOUT_MS, mutate } from './runs.ts';

const LIMITS = { ...FULL_LIMITS, argumentBytes: 60, requestBytes: 6 * ARGUMENT_OVERHEAD_BYTES };
const ODD_NUMBERS = ['0', '-1', '-0', '01', '+1', '1e3', '', '1048577', '2147483648', '536870913', '9'.repeat(400)];
const INLINE_PIECES = ['SET', ' ', '\t', '"', "'", '\\', '\\x4', '1', '\0', '\r', '\xff'];

type Outcome = string[] | 'too large' | 'malformed';

function parsePlainly(stream: string): Outcome[] {
  const outcomes: Outcome[] = [];
  let at = 0;
  const [unfinished, malformed] = [new Error(), new Error()];
  const upTo = (end: string, endBytes: number) => {
    const found = stream.indexOf(end, at);
    if (found < 0 || found + endBytes > stream.length) throw unfinished;
    return stream.slice(at, (at = found + endBytes) - endBytes);
  };
  // As in Redis, nobody looks at the byte after a CR, nor at the two after an argument.
  const number = (form: RegExp, most: number) => {
    const line = upTo('\r', 2);
    if (!form.test(line) || Number(line.slice(1)) > most) throw malformed;
    return Number(line.slice(1));
  };
  try {
    for (;;) {
      if (stream[at] !== '*') {
        const words = splitInline(Buffer.from(upTo('\n', 1), 'latin1'));
        if (words === undefined) throw malformed;
        if (words.length > 0) outcomes.push(words.map((word) => word.toString('latin1')));
        continue;
      }
      const args: string[] = [];
      for (const count = number(/^\*(0|-?[1-9]\d*)$/, 2 ** 31 - 1); args.length < count;) {
        const length = number(/^\$(0|[1-9]\d*)$/, MAX_STRING_BYTES);
        if (at + length + 2 > stream.length) throw unfinished;
        args.push(stream.slice(at, (at += length + 2) - 2));
      }
      const sizeBytes = args.join('').length + args.length * ARGUMENT_OVERHEAD_BYTES;
      const fits = sizeBytes <= LIMITS.requestBytes && args.every(({ length }) => length <= LIMITS.argumentBytes);
      if (args.length > 0) outcomes.push(fits ? args : 'too large');
    }
  } catch (thrown) {
    if (thrown !== unfinished && thrown !== malformed) throw thrown;
    return thrown === malformed ? [...outcomes, 'malformed'] : outcomes;
  }
}

function parseInPieces(stream: Buffer, random: SeededRandom): Outcome[] {
  const parser = new RequestParser(LIMITS);
  const outcomes: (Buffer[] | 'too large' | 'malformed')[] = [];
  const longestPiece = random.pick([1, 7, 100, 10_000]);
  for (let at = 0; at < stream.length && outcomes.at(-1) !== 'malformed';) {
    parser.feed(Buffer.from(stream.subarray(at, (at += random.between(1, longestPiece)))));
    // A busy connection lets pieces gather.
    for (let asks = at >= stream.length || random.chance(0.7); asks;) {
      try {
        const args = parser.next();
        if (args === undefined) break;
        outcomes.push(args);
      } catch (thrown) {
        if (!(thrown instanceof OversizeError || thrown instanceof ProtocolError)) throw thrown;
        asks = thrown instanceof OversizeError;
        outcomes.push(asks ? 'too large' : 'malformed');
      }
    }
  }
  // Arguments are read only now, to show that later pieces left them alone.
  return outcomes.map((outcome) => (Array.isArray(outcome) ? outcome.map((arg) => arg.toString('latin1')) : outcome));
}

function drawStream(random: SeededRandom): Buffer {
  const some = <T>(most: number, make: () => T) => Array.from({ length: random.between(1, most) }, make);
  const request = () => {
    if (random.chance(0.15)) return `${some(6, () => random.pick(INLINE_PIECES)).join('')}\n`;
    const text = encodeRequest(some(6, () => random.bytes(random.between(0, 64)))).toString('latin1');
    return text.replace(/(?<=[*$])\d+(?=\r)/g, (number) => (random.chance(0.02) ? random.pick(ODD_NUMBERS) : number));
  };
  let stream: Buffer = Buffer.from(some(8, request).join(''), 'latin1');
  while (random.chance(0.5)) stream = mutate(stream, random).bytes;
  return stream;
}

test(
  'any stream, cut anywhere, gives the requests and the errors that a plain parser finds',
  async () => {
    const seen = new Set<string>();
    await fuzz(2000, (random) => {
      const stream = drawStream(random);
      const outcomes = parseInPieces(stream, random);
      expect(outcomes).toEqual(parsePlainly(stream.toString('latin1')));
      for (const outcome of outcomes) seen.add(Array.isArray(outcome) ? 'request' : outcome);
    });
    expect([...seen].sort()).toEqual(['malformed', 'request', 'too large']);
  },
  FUZZ_TIMEOUT_MS,
);

test.each([' ', '"', '\\', '"\\', "'\\", '\v', 'a\v'])(
  'an inline request of 64 KiB of %j is split or refused',
  (piece) => {
    const line = Buffer.alloc(65_536, piece);
    expect(() => splitInline(line)).not.toThrow();
    expect(() => splitInline(Buffer.concat([line, Buffer.from('"')]))).not.toThrow();
  },
);
