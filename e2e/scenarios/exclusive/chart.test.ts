import { expect, test } from 'vitest';
import { Cluster, startCluster, voters } from '../../support/cluster.ts';
import { kubectl, kubectlJson, run } from '../../support/commands.ts';
import { Namespace } from '../../support/namespace.ts';
import { installOperator, OPERATOR_NAMESPACE, operatorRestarts, RELEASE } from '../../support/operator.ts';

const CRD = 'crd/firkinclusters.firkin.dev';

async function operatorMay(...request: string[]): Promise<boolean> {
  const account = `--as=system:serviceaccount:${OPERATOR_NAMESPACE}:${RELEASE}`;
  return kubectl('auth', 'can-i', '--quiet', account, ...request).then(
    () => true,
    () => false,
  );
}

test('the chart checks its values, updates the CRD, leaves it on uninstall, and can keep to one namespace', async ({
  onTestFinished,
}) => {
  onTestFinished(() => installOperator());
  const { cluster, namespace, writer } = await startCluster('chart', { members: 1 });
  await expect(installOperator('replcas=2')).rejects.toThrow('replcas');
  expect(await run('helm', ['get', 'notes', RELEASE, '-n', OPERATOR_NAMESPACE])).toContain('kind: FirkinCluster');
  expect(await operatorMay('get', 'secrets', '-A')).toBe(true);
  for (const request of ['list secrets', 'create pods', 'patch nodes', 'patch firkinclusters']) {
    expect(await operatorMay(...request.split(' '), '-A'), request).toBe(false);
  }

  // As if an older chart had installed it.
  const older = await kubectlJson('get', CRD);
  const fields = (crd) => crd.spec.versions[0].schema.openAPIV3Schema.properties.spec.properties;
  delete fields(older).imagePullSecrets;
  await run(
    'kubectl',
    ['apply', '--server-side', '--force-conflicts', '--field-manager=helm', '-f', '-'],
    JSON.stringify(older),
  );
  expect(fields(await kubectlJson('get', CRD))).not.toHaveProperty('imagePullSecrets');
  await installOperator();
  expect(fields(await kubectlJson('get', CRD))).toHaveProperty('imagePullSecrets');

  // A changed CRD expires the watch on its resources.
  const later = new Cluster(namespace, 'later');
  await later.apply({ paused: true });
  await later.reports('Progressing', { reason: 'Paused' });
  expect(await operatorRestarts()).toEqual([0]);

  await run('helm', ['uninstall', RELEASE, '-n', OPERATOR_NAMESPACE, '--wait']);
  await kubectl('wait', 'pod', '--all', '-n', OPERATOR_NAMESPACE, '--for=delete', '--timeout=2m');
  await writer.progress();
  const elsewhere = new Cluster(await Namespace.create('elsewhere'));
  await elsewhere.apply();

  await installOperator(`watchNamespace=${namespace.name}`, 'watchNodes=false');
  expect(await kubectl('get', 'clusterroles', '-o', 'name')).not.toContain(RELEASE);
  await cluster.scale(2);
  await cluster.ready();
  await cluster.expectGroups(voters(2));
  expect(await elsewhere.status()).toBeUndefined();
  await elsewhere.delete();
  await writer.expectUndisturbed();
});
