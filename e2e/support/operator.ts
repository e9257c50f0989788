import { kubectl, kubectlJson, metricsOf, run } from './commands.ts';

export const OPERATOR_NAMESPACE = 'firkin-system';
export const RELEASE = 'firkin-operator';
export const CHART = 'charts/firkin-operator';
const PODS = ['-n', OPERATOR_NAMESPACE, '-l', `app.kubernetes.io/instance=${RELEASE}`];

/** Installs the chart, or puts it back to its defaults, with `values` such as `replicas=2` on top. */
export async function installOperator(...values: string[]): Promise<void> {
  const [repository, tag] = process.env.E2E_IMAGE.split(':');
  const sets = [`image.repository=${repository}`, `image.tag=${tag}`, 'image.pullPolicy=Never', ...values];
  const args = ['upgrade', '--install', RELEASE, CHART, '-n', OPERATOR_NAMESPACE, '--wait', '--reset-values'];
  await run('helm', [...args, ...sets.flatMap((value) => ['--set', value])]);
}

export async function stopOperator(): Promise<void> {
  await installOperator('replicas=0');
  await kubectl('wait', 'pod', ...PODS, '--for=delete', '--timeout=2m');
}

/** The pod that holds the lease. */
export async function leadingOperator(): Promise<string> {
  const lease = await kubectlJson('get', 'lease', RELEASE, '-n', OPERATOR_NAMESPACE);
  return lease.spec.holderIdentity.split('_')[0];
}

/** How often each pod that stays has crashed. */
export async function operatorRestarts(): Promise<number[]> {
  const { items } = await kubectlJson('get', 'pods', ...PODS);
  return items
    .filter(({ metadata }) => !metadata.deletionTimestamp)
    .map(({ status }) => status.containerStatuses[0].restartCount);
}

export function operatorLog(): Promise<string> {
  return kubectl('logs', ...PODS, '--tail=-1', '--prefix');
}

export async function operatorMetrics(): Promise<string> {
  return metricsOf(OPERATOR_NAMESPACE, await leadingOperator());
}
