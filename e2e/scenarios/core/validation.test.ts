import { expect, test } from 'vitest';
import { Cluster, resource } from '../../support/cluster.ts';
import { kubectl } from '../../support/commands.ts';
import { Namespace } from '../../support/namespace.ts';

test('kubectl apply refuses a bad resource, and says why', async () => {
  const namespace = await Namespace.create('validation');
  const dryRun = (name: string, spec?: object) =>
    namespace.apply(resource(name, spec), '--dry-run=server', '-o', 'json');
  const refusals: [string, object, string][] = [
    ['n'.repeat(48), {}, 'at most 47 characters'],
    ['1st', {}, 'must start with a letter'],
    ['db-read', {}, 'must not end in -read or -peers'],
    ['db', { members: 0 }, 'spec.members'],
    ['db', { leadership: { preferredMember: 'db-3' } }, 'preferredMember must be a member'],
    ['db', { leadership: { preferredMember: 'other-0' } }, 'preferredMember must be a member'],
    ['db', { leadership: { pins: [{ shard: 0, member: 'db-x' }] } }, 'each pin must name a member'],
    ['db', { leadership: { pins: [{ shard: 4, member: 'db-0' }] } }, 'a shard that does not exist'],
    ['db', { leadership: { pins: [0, 1].map((n) => ({ shard: 1, member: `db-${n}` })) } }, 'Duplicate value'],
    ['db', { compaction: { schedule: 'at night' } }, 'cron expression of five fields'],
    ['db', { settings: { 'data-dir': '/tmp' } }, 'the operator itself sets'],
    ['db', { settings: { segmentBytes: 1 } }, 'named as its flag is'],
    ['db', { settings: { 'insecure-peers': 'true' } }, 'the operator itself sets'],
    ['db', { auth: { secretName: 'one', adminSecretName: 'one' } }, 'the admin needs a Secret of its own'],
    ['db', { networkPolicy: { clients: [] } }, 'spec.networkPolicy.clients'],
    ['db', { backup: { destination: {} } }, 'give either s3 or volume'],
    ['db', { restore: { source: { volume: { claimName: 'old' }, path: '../up' } } }, 'spec.restore.source.path'],
    ['db', { storage: { size: 'large' } }, 'spec.storage.size'],
  ];
  for (const [name, spec, message] of refusals) await expect(dryRun(name, spec)).rejects.toThrow(message);

  expect(JSON.parse(await dryRun('n'.repeat(47))).spec).toMatchObject({
    members: 3,
    shards: 4,
    storage: { size: '10Gi', whenDeleted: 'Retain' },
    leadership: { placement: 'Packed' },
    compaction: { deadRatio: 0.5 },
  });

  const cluster = new Cluster(namespace);
  await cluster.apply({ paused: true, leadership: { preferredMember: 'db-2' } });
  await expect(cluster.patch({ shards: 8 })).rejects.toThrow('shards cannot change');
  await expect(cluster.patch({ storage: { size: '9999Mi' } })).rejects.toThrow('a volume cannot shrink');
  await expect(cluster.scale(2)).rejects.toThrow('preferredMember must be a member');
  expect(await kubectl('explain', 'firkin.spec.leadership.pins')).toContain('A pin overrides');
});
