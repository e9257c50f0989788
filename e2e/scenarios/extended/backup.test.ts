import { expect, test } from 'vitest';
import { Cluster, startCluster, voters } from '../../support/cluster.ts';
import { Namespace } from '../../support/namespace.ts';
import { operatorMetrics } from '../../support/operator.ts';
import { eventually } from '../../support/waiting.ts';
import { connect } from '../../support/writer.ts';

/** The endpoint and the credentials are both given, so the S3 client looks for neither elsewhere. */
async function startS3(namespace: Namespace) {
  await namespace.serve('s3', 9000, { image: process.env.E2E_S3_IMAGE, args: ['-listen=:9000'] });
  await namespace.putSecret('s3', { AWS_ACCESS_KEY_ID: 'tester', AWS_SECRET_ACCESS_KEY: 'the-storage-key' });
  await namespace.kubectl('wait', 'pod/s3', '--for=condition=Ready', '--timeout=5m');
  return { bucket: 'backups', endpoint: `http://s3.${namespace.name}.svc:9000`, credentialsSecretName: 's3' };
}

test('a cluster is backed up to S3 under writes, deleted with its volumes, and restored', async () => {
  const storage = { whenDeleted: 'Delete' };
  const { cluster, namespace, writer } = await startCluster('backup', { storage });
  const location = { s3: await startS3(namespace), path: 'shop/db' };
  const { clusterId } = await cluster.status();

  await cluster.patch({
    backup: { destination: { ...location, s3: { ...location.s3, bucket: 'typo' } }, request: 'a' },
  });
  await cluster.reports('Stalled', { reason: 'BackupFailed', message: expect.stringContaining('typo') });
  await cluster.reports('Ready', { status: 'True' });
  const keys = [...writer.acknowledged];
  await cluster.patch({ backup: { destination: location } });
  const { backup } = await cluster.reaches({ backup: { completedRequest: 'a', failures: 0 } });
  const { id, time } = backup.lastSuccess;
  const series = `firkin_operator_backup_last_success_timestamp_seconds{namespace="${namespace.name}",firkin_cluster="db"}`;
  await eventually(async () => expect(await operatorMetrics()).toContain(`${series} ${Date.parse(time) / 1000}\n`));
  expect(await namespace.kubectl('get', 'firkin,events,jobs,pods', '-o', 'json')).not.toContain('the-storage-key');
  await writer.expectUndisturbed();
  await expect(cluster.patch({ restore: { source: location } })).rejects.toThrow('only into a new cluster');

  writer.stop();
  await cluster.delete();
  const left = () => namespace.kubectl('get', 'pvc,secret,job', '-o', 'name');
  await eventually(async () => expect(await left()).toBe('secret/s3'));

  await cluster.apply({ storage, restore: { source: location, backup: '20200101T000000.000Z-00000000' } });
  await cluster.reports('Stalled', { reason: 'RestoreFailed', message: expect.stringContaining('20200101') });
  expect(await cluster.podUids()).toEqual({});
  await cluster.patch({ restore: { backup: null } });
  await cluster.ready();
  await cluster.expectGroups(voters(3));
  const status = await cluster.status();
  expect(status.restoredBackup).toBe(id);
  expect(status.clusterId).not.toBe(clusterId);

  // They are read from a member that got them from the restored one.
  await cluster.patch({ leadership: { preferredMember: 'db-2' } });
  await cluster.reaches({ leader: 'db-2' });
  expect(await connect(await cluster.endpoint()).mget(keys)).toEqual(keys.map((key) => `value of ${key}`));
});

test('a schedule backs up to a volume, and a cluster of another name starts from that', async () => {
  const { cluster, namespace } = await startCluster('backup-volume', { members: 1 });
  await namespace.apply({
    apiVersion: 'v1',
    kind: 'PersistentVolumeClaim',
    metadata: { name: 'backups' },
    spec: { accessModes: ['ReadWriteOnce'], resources: { requests: { storage: '1Gi' } } },
  });
  const location = { volume: { claimName: 'backups' }, path: 'db' };
  await cluster.patch({ backup: { destination: location, schedule: '* * * * *', retention: { count: 1 } } });
  const first = (await cluster.reaches({ backup: { lastSuccess: { pod: 'db-0' } } })).backup.lastSuccess;
  await cluster.redisCli('SET', 'after', 'the first');
  const setAtMs = Date.now();
  await eventually(async () => {
    expect(Date.parse((await cluster.status()).backup.lastSuccess.time)).toBeGreaterThan(setAtMs);
  });
  await cluster.patch({ backup: { schedule: null } });

  const copy = new Cluster(namespace, 'copy');
  await copy.apply({ members: 1, restore: { source: location, backup: first.id } });
  // Retention has deleted that one.
  await copy.reports('Stalled', { reason: 'RestoreFailed', message: expect.stringContaining(first.id) });
  await copy.patch({ restore: { backup: null } });
  await copy.ready();
  expect(await eventually(() => copy.redisCli('GET', 'after'))).toBe('the first');
});
