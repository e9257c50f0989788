import { expect, test } from 'vitest';
import { killPod, startCluster, voters } from '../../support/cluster.ts';
import { kubectl, kubectlJson } from '../../support/commands.ts';
import { installOperator, leadingOperator, OPERATOR_NAMESPACE } from '../../support/operator.ts';
import { eventually } from '../../support/waiting.ts';

test('when the operator is killed in the middle of a scale-down, its standby finishes it', async ({
  onTestFinished,
}) => {
  onTestFinished(() => installOperator());
  await installOperator('replicas=2');
  const { cluster, namespace, writer } = await startCluster('operator-killed', { members: 5 });
  const first = await leadingOperator();
  const pod = await kubectlJson('get', 'pod', first, '-n', OPERATOR_NAMESPACE);

  await cluster.scale(3);
  await namespace.kubectl('wait', 'firkin/db', '--for=condition=Ready=false', '--timeout=2m');
  await killPod(pod);
  await kubectl('delete', 'pod', first, '-n', OPERATOR_NAMESPACE, '--force', '--grace-period=0');
  expect(Object.keys(await cluster.claimUids()).length).toBeGreaterThan(3);

  await eventually(async () => expect([first, '']).not.toContain(await leadingOperator()));
  await cluster.ready();
  await cluster.expectGroups(voters(3));
  expect(Object.keys(await cluster.claimUids())).toEqual(['data-db-0', 'data-db-1', 'data-db-2']);
  await writer.expectUndisturbed();
});
