import { expect, test } from 'vitest';
import { memberContainer } from '../../operator/manifests/member-container.ts';
import { clusterSchema } from '../../operator/resource/cluster.ts';
import { openApiSchema } from '../../operator/resource/definition.ts';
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
  [{ resources: { limits: { memory: '2Gi' }, requests: { memory: '1Gi' } } }, '2147483648'],
  [{ resources: { requests: { memory: 1e9 } } }, '1000000000'],
  [{ resources: {} }, undefined],
  [{ settings: { 'max-memory-bytes': '300Mi' } }, '300Mi'],
])('the memory of a member with %j', (spec, bytes) => {
  expect(environment(spec).FIRKIN_MAX_MEMORY_BYTES).toBe(bytes);
});

test('the resource refuses each setting that the operator would override', () => {
  const { rule } = openApiSchema().properties.spec.properties.settings['x-kubernetes-validations'][1];
  const given = SETTING_KEYS.filter((key) => variableOf(key) in environment({ resources: {} }));
  for (const key of given)
    expect(rule).toContain(`"${variableOf(key).slice('FIRKIN_'.length).toLowerCase().replaceAll('_', '-')}"`);
});

test('a change that the operator carries out by itself restarts no pod', () => {
  const changed = {
    members: 5,
    leadership: { placement: 'Spread' },
    compaction: { deadRatio: 0.3, request: 'now' },
    auth: { secretName: 'mine' },
    tls: { names: ['db.example'], renew: { authority: 'now' } },
    backup: { destination: { s3: { bucket: 'b' } } },
  };
  expect(environment(changed)).toEqual(environment({}));
});

test('quantities', () => {
  expect(['1.5Gi', '500m', '2k', '12e9', 7].map(parseQuantity)).toEqual([1.5 * 2 ** 30, 0.5, 2000, 12e9, 7]);
  expect(() => parseQuantity('10GB')).toThrow('"10GB" is not a quantity');
});
