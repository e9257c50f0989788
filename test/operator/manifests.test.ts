import { expect, test } from 'vitest';
import { memberContainer } from '../../operator/manifests/member-container.ts';
import { clusterSchema } from '../../operator/resource/cluster.ts';
import { parseQuantity } from '../../operator/resource/quantity.ts';
import { SETTING_KEYS, SETTINGS, variableOf } from '../../server/cli/settings.ts';

function environment(spec: object): Record<string, string> {
  const metadata = { namespace: 'shop', name: 'db', uid: 'u', generation: 1, creationTimestamp: '' };
  const { env } = memberContainer(clusterSchema.parse({ metadata, spec }), 'image');
  return Object.fromEntries(env.map(({ name, value }) => [name, value?.replace('$(POD_NAME)', 'db-0')]));
}

test('the server knows and accepts each setting that the operator gives it', () => {
  const given = Object.entries(environment({})).filter(([name]) => name.startsWith('FIRKIN_'));
  for (const [name, value] of given) {
    const key = SETTING_KEYS.find((candidate) => variableOf(candidate) === name);
    expect(SETTINGS[key]?.type.parse(value), name).toBeDefined();
  }
  expect(Object.fromEntries(given)).toMatchObject({
    FIRKIN_BIND: '::',
    FIRKIN_ADVERTISE: 'db-0.db-peers.shop.svc:7379',
  });
});

test.each([
  [{ resources: { limits: { memory: '2Gi' }, requests: { memory: '1Gi' } } }, '--max-old-space-size=819', '322122547'],
  [{ resources: { requests: { memory: 1e9 } } }, '--max-old-space-size=381', '150000000'],
  [{ resources: {} }, undefined, undefined],
  [{ settings: { 'cache-bytes': 5 } }, '--max-old-space-size=409', '5'],
])('heap and cache for %j', (spec, heap, cache) => {
  const { NODE_OPTIONS, FIRKIN_CACHE_BYTES } = environment(spec);
  expect([NODE_OPTIONS, FIRKIN_CACHE_BYTES]).toEqual([heap, cache]);
});

test('a change that the operator carries out by itself restarts no pod', () => {
  const changed = { members: 5, leadership: { placement: 'Spread' }, compaction: { deadRatio: 0.3, request: 'now' } };
  expect(environment(changed)).toEqual(environment({}));
});

test('quantities', () => {
  expect(['1.5Gi', '500m', '2k', '12e9', 7].map(parseQuantity)).toEqual([1.5 * 2 ** 30, 0.5, 2000, 12e9, 7]);
  expect(() => parseQuantity('10GB')).toThrow('"10GB" is not a quantity');
});
