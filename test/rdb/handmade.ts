/** RDB data that no server of today writes, byte by byte. The system tests have redis-server confirm it. */
import { Crc64 } from '../../server/rdb/crc64.ts';
import type { Argument } from '../support/raw-client.ts';

type Piece = number | string | Buffer;

/** A number is one byte, and text is Latin-1. */
export const bytes = (...pieces: Piece[]): Buffer =>
  Buffer.concat(
    pieces.map((p) => (typeof p === 'number' ? Buffer.of(p) : typeof p === 'string' ? Buffer.from(p, 'latin1') : p)),
  );

/** A string of less than 16 KiB, after its length. */
export function sized(...pieces: Piece[]): Buffer {
  const body = bytes(...pieces);
  return body.length < 64 ? bytes(body.length, body) : bytes(0x40 | (body.length >> 8), body.length, body);
}

export const withChecksum = (body: Buffer): Buffer => bytes(body, new Crc64().add(body).digest());

export function rdbFile(version: number, ...pieces: Piece[]): Buffer {
  const body = bytes(`REDIS${String(version).padStart(4, '0')}`, ...pieces, 0xff);
  return version < 5 ? body : withChecksum(body);
}

export const payload = (...pieces: Piece[]): Buffer => withChecksum(bytes(...pieces, 10, 0));

/** The ID of the module type `ReJSON-RL`, as a length of 64 bits. */
export const JSON_MODULE = bytes(0x81, Buffer.from('45e25238df912c03', 'hex'));

const LONG = 'v'.repeat(300);

export const OLD_FILE = rdbFile(
  3,
  bytes(0xfe, 2),
  bytes(1, sized('list'), 2, sized('a'), 0xc0, 0xff),
  bytes(10, sized('ziplist'), sized(19, 0, 0, 0, 15, 0, 0, 0, 3, 0, 0, 1, 'a', 3, 0xf3, 2, 0xfe, 0x80, 0xff)),
  bytes(9, sized('zipmap'), sized(2, 1, 'f', 1, 2, 'v', 'xx', 1, 'g', 0xfe, 44, 1, 0, 0, 0, LONG, 0xff)),
  bytes(3, sized('zset'), 3, sized('a'), sized('-1.5e3'), sized('b'), 254, sized('c'), 255),
  bytes(0xfd, 0xff, 0xff, 0xff, 0x7f, 0xf9, 7, 0, sized('seconds'), sized('v')),
  bytes(0xfc, Buffer.alloc(8), 0, sized('expired in 1970'), sized('v')),
  bytes(2, sized('empty set'), 0),
);

/** Commands that make what `OLD_FILE` holds. */
export const OLD_CONTENTS: Argument[][] = [
  ['SELECT', 2],
  ['RPUSH', 'list', 'a', -1],
  ['RPUSH', 'ziplist', 'a', 2, -128],
  ['HSET', 'zipmap', 'f', 'v', 'g', LONG],
  ['ZADD', 'zset', -1500, 'a', 'inf', 'b', '-inf', 'c'],
  ['SET', 'seconds', 'v', 'EXAT', 2 ** 31 - 1],
];
