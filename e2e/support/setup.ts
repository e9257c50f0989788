import { rm } from 'node:fs/promises';
import { kubectl, run } from './commands.ts';
import { installOperator, OPERATOR_NAMESPACE } from './operator.ts';

export default async function setup(): Promise<void> {
  await rm('e2e/logs', { recursive: true, force: true });
  const labels = { 'pod-security.kubernetes.io/enforce': 'restricted' };
  const namespace = { apiVersion: 'v1', kind: 'Namespace', metadata: { name: OPERATOR_NAMESPACE, labels } };
  await run('kubectl', ['apply', '-f', '-'], JSON.stringify(namespace));
  // On a cluster that is kept between runs, the tag may now name a newer build.
  await kubectl('delete', 'deployment', '--all', '-n', OPERATOR_NAMESPACE, '--cascade=foreground');
  await installOperator();
  await kubectl('wait', 'crd/firkinclusters.firkin.dev', '--for=condition=Established');
}
