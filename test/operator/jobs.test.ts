import { expect, test } from 'vitest';
import { backupJob } from '../../operator/manifests/jobs.ts';
import { stateOf } from '../../operator/observe/jobs.ts';
import { clusterSchema } from '../../operator/resource/cluster.ts';

const job = (type?: string) => ({ status: { conditions: [{ type, status: 'True', message: 'past its deadline' }] } });
const pod = (state: object, lastState = {}) => ({ status: { containerStatuses: [{ state, lastState }] } });
const exit = (exitCode: number, message: string) => ({ terminated: { exitCode, message } });
const FAILURE = exit(1, '{"error":{"code":"STORAGE","message":"no such bucket"}}');

test.each([
  ['without a pod', job(), undefined, { is: 'starting' }],
  ['running again after a failure', job(), pod({ running: {} }, FAILURE), { is: 'running' }],
  ['complete', job('Complete'), pod(exit(0, '{"id":"b"}')), { is: 'succeeded', result: { id: 'b' } }],
  ['with a result of another form', job('Complete'), pod(exit(0, '{"id":7}')), { is: 'succeeded', result: {} }],
  ['failed', job('Failed'), pod(FAILURE), { is: 'failed', cause: 'no such bucket' }],
  ['crashed', job('Failed'), pod(exit(2, 'a\nbad flag')), { is: 'failed', cause: 'it exits with code 2: bad flag' }],
  ['timed out', job('Failed'), undefined, { is: 'failed', cause: 'past its deadline' }],
  [
    'between tries',
    job(),
    pod({ waiting: { reason: 'CrashLoopBackOff' } }, FAILURE),
    { is: 'stuck', cause: 'no such bucket' },
  ],
])('a Job %s', (...[, stored, newest, state]) => {
  expect(stateOf(stored, newest, 0)).toEqual(state);
});

test("a backup's pod is behind no Service, mounts no key, and takes credentials from its Secret alone", () => {
  const metadata = { namespace: 'shop', name: 'db', uid: 'u', generation: 1, creationTimestamp: '' };
  const destination = { s3: { bucket: 'b', credentialsSecretName: 's3' }, path: 'shop/db' };
  const cluster = clusterSchema.parse({ metadata, spec: { backup: { destination, retention: { count: 3 } } } });
  const { template } = backupJob({ cluster, defaultImage: 'image', nowMs: 0 }, cluster.spec.backup, 'db-1').spec;
  expect(template.metadata.labels).not.toHaveProperty(['firkin.dev/cluster']);
  expect(template.spec.volumes.flatMap(({ secret }) => secret.items.map(({ key }) => key))).toEqual([
    'admin-passwords',
    'ca.crt',
  ]);
  const [{ args, env }] = template.spec.containers;
  expect(args).toEqual(expect.arrayContaining(['--host=db-1.db-peers.shop.svc', '--to=s3://b/shop/db', '--keep=3']));
  expect(env).toContainEqual({ name: 'AWS_EC2_METADATA_DISABLED', value: 'true' });
});
