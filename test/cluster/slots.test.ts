import { expect, test } from 'vitest';
import { slotOf } from '../../server/cluster/slots.ts';

const slot = (key: string) => slotOf(Buffer.from(key));

test('slots are those of Redis Cluster', () => {
  expect(['', '123456789', 'foo', 'bar'].map(slot)).toEqual([0, 0x31c3, 12_182, 5061]);
});

test('only the first tag counts, and only if it is not empty', () => {
  expect(['a{foo}b', '{foo}{bar}', 'x{{foo}}'].map(slot)).toEqual([slot('foo'), slot('foo'), slot('{foo')]);
  expect(slot('{}{foo}')).not.toBe(slot('foo'));
});
