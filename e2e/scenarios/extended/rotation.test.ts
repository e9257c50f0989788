import { setTimeout } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { Cluster, voters } from '../../support/cluster.ts';
import { metricsOf } from '../../support/commands.ts';
import { Namespace } from '../../support/namespace.ts';
import { operatorLog, operatorMetrics } from '../../support/operator.ts';
import { eventually } from '../../support/waiting.ts';
import { callOnce, Writer } from '../../support/writer.ts';

test('both passwords and the CA change under load, with no restart, no failed login and no secret shown', async ({
  onTestFinished,
}) => {
  const namespace = await Namespace.create('rotation');
  const cluster = new Cluster(namespace);
  await cluster.apply({ auth: { graceSeconds: 0 } });
  await cluster.ready();
  const pods = await cluster.podUids();
  const old = await cluster.tlsEndpoint();
  const oldAdmin = { ...old, username: 'admin', ...(await namespace.secret('db-admin')) };
  const secrets = async () => Promise.all(['db-members', 'db-ca-key'].map((name) => namespace.secret(name)));
  const oldSecrets = await secrets();
  await expect(callOnce(old, 'FIRKIN', 'STATUS')).rejects.toThrow('NOPERM');
  await expect(cluster.redisCli('AUTH', 'a guess')).rejects.toThrow('WRONGPASS');

  // The writer keeps its connections. Beside it, an application makes a new one for each command.
  const application = { ...old };
  const writer = await Writer.start(application);
  const outcomes: unknown[] = [];
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  const visits = (async () => {
    while (!stop.signal.aborted) {
      outcomes.push(await callOnce(application, 'SET', 'visit', 'made').catch(String));
      await setTimeout(250);
    }
  })();

  await namespace.putSecret('db-auth', { password: old.password, 'next-password': 'the-next-password' });
  await namespace.putSecret('db-admin', { password: 'the-next-admin' });
  await cluster.patch({ tls: { renew: { authority: 'now' } } });
  const versionOf = async (name: string) => (await namespace.get('secret', name)).metadata.resourceVersion;
  await cluster.reaches({
    auth: { secretVersion: await versionOf('db-auth'), adminSecretVersion: await versionOf('db-admin') },
    tls: { switchAt: expect.any(String) },
  });
  Object.assign(application, await cluster.tlsEndpoint(), { password: 'the-next-password' });
  await namespace.putSecret('db-auth', { password: 'the-next-password' });
  await cluster.patch({ tls: { graceSeconds: 0 } });
  await eventually(async () => {
    await cluster.hurryKubelets();
    expect((await cluster.status()).tls.renewed).toEqual({ authority: 'now' });
    await expect(callOnce({ ...application, password: old.password }, 'PING')).rejects.toThrow('WRONGPASS');
    await expect(callOnce({ ...oldAdmin, tls: application.tls }, 'PING')).rejects.toThrow('WRONGPASS');
  });
  await expect(callOnce({ ...application, tls: old.tls }, 'PING')).rejects.toThrow('certificate');
  expect(await callOnce(await cluster.tlsEndpoint(), 'GET', 'visit')).toBe('made');

  stop.abort();
  await visits;
  expect(new Set(outcomes)).toEqual(new Set(['OK']));
  await writer.expectUndisturbed();
  expect(await cluster.podUids()).toEqual(pods);
  expect((await cluster.pods()).map(({ status }) => status.containerStatuses[0].restartCount)).toEqual([0, 0, 0]);

  const shown = await Promise.all([
    operatorLog(),
    operatorMetrics(),
    namespace.kubectl('get', 'firkin,events,statefulset,pods', '-o', 'json'),
    ...Object.keys(pods).flatMap((pod) => [namespace.kubectl('logs', pod), metricsOf(namespace.name, pod)]),
  ]);
  const hidden = [...oldSecrets, ...(await secrets())]
    .flatMap((secret) => Object.entries(secret))
    .flatMap(([key, text]) => (key.endsWith('.crt') ? [] : text.split('\n').filter((line) => line.length > 12)));
  expect(hidden).toEqual(expect.arrayContaining([old.password, 'the-next-admin']));
  expect(hidden.filter((line) => shown.some((text) => text.includes(line)))).toEqual([]);

  // The links so far were made with the old certificates.
  await namespace.kubectl('delete', 'pod', 'db-2');
  await eventually(() => namespace.kubectl('wait', 'pod/db-2', '--for=condition=Ready'));
  await cluster.expectGroups(voters(3));
});
