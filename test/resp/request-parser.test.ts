import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { MAX_INLINE_BYTES, MAX_STRING_BYTES } from '../../server/host/limits.ts';
import { encodeReply, writeRequest } from '../../server/resp/reply-writer.ts';
import { ProtocolError, RequestParser } from '../../server/resp/request-parser.ts';

/** The requests in `chunks`, followed by the message of the error that ended them, if one did. */
function parse(chunks: (string | Buffer)[], authenticated = true) {
  const parser = new RequestParser();
  parser.authenticated = authenticated;
  const found: (string[] | string)[] = [];
  try {
    for (const chunk of chunks) {
      parser.feed(typeof chunk === 'string' ? Buffer.from(chunk, 'latin1') : chunk);
      for (let args = parser.next(); args; args = parser.next()) found.push(args.map((arg) => arg.toString('latin1')));
    }
  } catch (thrown) {
    if (!(thrown instanceof ProtocolError)) throw thrown;
    found.push(thrown.message);
  }
  return found;
}

function cut(bytes: Buffer, sizes: number[]) {
  const chunks = [];
  for (let at = 0, turn = 0; at < bytes.length; at += chunks[turn++].length) {
    chunks.push(bytes.subarray(at, at + sizes[turn % sizes.length]));
  }
  return chunks;
}

const chunkSizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });

test('binary requests come out the same wherever the stream is cut', () => {
  const argument = fc.uint8Array().map((bytes) => Buffer.from(bytes).toString('latin1'));
  fc.assert(
    fc.property(fc.array(fc.array(argument, { minLength: 1, maxLength: 14 })), chunkSizes, (requests, sizes) => {
      const bytes = encodeReply(2, (writer) => requests.forEach((args) => writeRequest(writer, args)));
      expect(parse(cut(bytes, sizes))).toEqual(requests);
    }),
  );
});

test('any stream gives requests or a protocol error, and the same wherever it is cut', () => {
  const token = fc.constantFrom('*', '$', '\r\n', '\r', '\n', '0', '1', '2', '-1', 'a', ' ', '"', "'", '\\', '\0');
  fc.assert(
    fc.property(fc.array(token, { maxLength: 40 }), chunkSizes, (tokens, sizes) => {
      const bytes = Buffer.from(tokens.join(''), 'latin1');
      expect(parse(cut(bytes, sizes))).toEqual(parse([bytes]));
    }),
    { numRuns: 2000 },
  );
});

test('empty requests are passed over', () => {
  expect(parse(['*0\r\n*-1\r\n\r\n  \nPING\n'])).toEqual([['PING']]);
});

describe('an inline request', () => {
  test.each([
    ['SET  a\tb \r\n', ['SET', 'a', 'b']],
    ['SET "a b" ""\r\n', ['SET', 'a b', '']],
    ['SET "\\x41\\n\\"\\q" \'it\\\'s \\n\'\n', ['SET', 'A\n"q', "it's \\n"]],
    ['SET pre"fix x"\r\n', ['SET', 'prefix x']],
  ])('%j is split as Redis splits it', (line, args) => {
    expect(parse([line])).toEqual([args]);
  });
});

test.each([
  ['*abc\r\n', 'invalid multibulk length'],
  ['*01\r\n', 'invalid multibulk length'],
  ['*2147483648\r\n', 'invalid multibulk length'],
  ['*1\r\n$abc\r\n', 'invalid bulk length'],
  ['*1\r\n$-1\r\n', 'invalid bulk length'],
  ['*1\r\n$\r\n', 'invalid bulk length'],
  [`*1\r\n$${MAX_STRING_BYTES + 1}\r\n`, 'invalid bulk length'],
  ['*1\r\n:1\r\n', "expected '$', got ':'"],
  ['SET "a\r\n', 'unbalanced quotes in request'],
  ['SET "a"b\r\n', 'unbalanced quotes in request'],
])('%j is refused after the requests before it', (bytes, cause) => {
  expect(parse([`PING\r\n${bytes}`])).toEqual([['PING'], `ERR Protocol error: ${cause}`]);
});

test.each([
  ['', 'too big inline request'],
  ['*', 'too big mbulk count string'],
  ['*1\r\n$', 'too big bulk count string'],
])('a line after %j that never ends is refused', (start, cause) => {
  expect(parse([start, '1'.repeat(MAX_INLINE_BYTES + 1)])).toEqual([`ERR Protocol error: ${cause}`]);
});

test('a client that has not logged in cannot make the server hold much', () => {
  expect(parse(['*11\r\n'], false)).toEqual(['ERR Protocol error: unauthenticated multibulk length']);
  expect(parse(['*1\r\n$16385\r\n'], false)).toEqual(['ERR Protocol error: unauthenticated bulk length']);
});
