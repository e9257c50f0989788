import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BackupError } from '../../server/backup/errors.ts';
import { type BackupManifest, decodeDocument, encodeDocument, MANIFEST } from '../../server/backup/manifest.ts';
import { encodeSmallFile } from '../../server/host/small-file.ts';

const RUNS = { numRuns: Number(process.env.FIRKIN_MANIFEST_RUNS ?? 500) };
const ID = '20261221T030000.412Z-5f1c9a0b';
const SAMPLE: BackupManifest = {
  id: ID,
  time: '2026-12-21T03:00:00.412Z',
  clusterId: 'c07a41e95b2d8f60',
  memberId: '9d3e61b07a5c2f48',
  shards: [
    { index: 1041, term: 3, segments: [{ name: `${'ab'.repeat(32)}-${ID}`, sizeBytes: 4096 }] },
    { index: 1, term: 1, segments: [] },
  ],
};
const BYTES = encodeDocument(MANIFEST, SAMPLE);

/** The manifest, or the message of the only error that the reader may throw. */
function read(bytes: Buffer): BackupManifest | string {
  try {
    return decodeDocument(MANIFEST, 'the-path', bytes);
  } catch (error) {
    if (!(error instanceof BackupError && error.code === 'DAMAGED' && error.message.includes('the-path'))) throw error;
    return error.message;
  }
}

const framed = (body: Buffer | string) => encodeSmallFile(MANIFEST.format, Buffer.from(body));

test('a manifest is as its format page says, and reads back', () => {
  expect(BYTES.toString('latin1', 0, 13)).toBe('FKNBCKUP\x01\0\0\0{');
  expect(read(BYTES)).toEqual(SAMPLE);
});

test('a newer version is named, and a new field is ignored', () => {
  const newer = encodeSmallFile({ ...MANIFEST.format, version: 2 }, Buffer.from('{}'));
  expect(read(newer)).toMatch(/version 2, and this release reads 1/);
  expect(read(framed(JSON.stringify({ ...SAMPLE, note: 1 })))).toEqual(SAMPLE);
});

test('a segment cannot be named outside its folder', () => {
  const body = JSON.stringify(SAMPLE).replace('"name":"', '"name":"../../');
  expect(read(framed(body))).toMatch(/its shards.0.segments.0.name is not valid/);
});

test('every cut and every changed byte is refused', () => {
  for (let at = 0; at < BYTES.length; at++) {
    const changed = Buffer.from(BYTES);
    changed[at] ^= 1 << (at % 8);
    expect([typeof read(BYTES.subarray(0, at)), typeof read(changed)]).toEqual(['string', 'string']);
  }
});

test('under a right checksum, any body is refused or gives a manifest that is safe to act on', () => {
  const text = JSON.stringify(SAMPLE);
  const values = [...text.matchAll(/(?<=:)("[^"]*"|\d+|\[\])/g)];
  const anyValue = fc.oneof(fc.json(), fc.double().map(String), fc.bigInt().map(String), fc.constant('['.repeat(1e5)));
  const bodies = fc.oneof(
    fc.uint8Array().map((bytes) => Buffer.from(bytes)),
    fc.json(),
    fc
      .tuple(fc.constantFrom(...values), anyValue)
      .map(([old, value]) => text.slice(0, old.index) + value + text.slice(old.index + old[0].length)),
    fc
      .tuple(fc.nat(text.length), fc.nat(3), fc.string({ maxLength: 3 }))
      .map(([at, count, added]) => text.slice(0, at) + added + text.slice(at + count)),
  );
  fc.assert(
    fc.property(bodies, (body) => {
      const manifest = read(framed(body));
      if (typeof manifest === 'string') return;
      expect(Date.parse(manifest.time)).not.toBeNaN();
      for (const { index, term, segments } of manifest.shards) {
        const numbers = [index, term, ...segments.map(({ sizeBytes }) => sizeBytes)];
        expect(numbers.every((number) => Number.isInteger(number) && number > 0 && number < 2 ** 48)).toBe(true);
        for (const { name } of segments) expect(name).toMatch(/^[0-9a-f]{64}-\w+\.\w+-\w+$/);
      }
    }),
    RUNS,
  );
});
