import { expect, test } from 'vitest';
import { Cluster } from '../../support/cluster.ts';
import { Namespace } from '../../support/namespace.ts';
import { Writer } from '../../support/writer.ts';

test("a password that exists is used, and an application's Service of the same name is not taken over", async () => {
  const namespace = await Namespace.create('existing');
  await namespace.kubectl('create', 'secret', 'generic', 'db-auth', '--from-literal=password=my own\n');
  await namespace.kubectl('create', 'service', 'clusterip', 'db', '--tcp=80');
  const service = await namespace.get('service', 'db');
  const cluster = new Cluster(namespace);
  await cluster.apply({ members: 1 });
  await cluster.reports('Available', { status: 'True' });
  await cluster.reports('Stalled', { reason: 'ObjectRefused', message: expect.stringContaining('Service db') });
  expect(await namespace.get('service', 'db')).toEqual(service);

  await namespace.kubectl('delete', 'service', 'db');
  await cluster.ready();
  await (await Writer.start({ ...(await cluster.endpoint()), password: 'my own' })).expectUndisturbed();
});
