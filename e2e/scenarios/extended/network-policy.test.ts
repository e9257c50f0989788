import { expect, test } from 'vitest';
import { startCluster } from '../../support/cluster.ts';
import { kubectlJson } from '../../support/commands.ts';
import { OPERATOR_NAMESPACE } from '../../support/operator.ts';
import { eventually } from '../../support/waiting.ts';

const tcp = (...ports: number[]) => ports.map((port) => ({ protocol: 'TCP', port }));
const named = (name: string) => ({ matchLabels: { 'kubernetes.io/metadata.name': name } });

test('the NetworkPolicy, as the API server stores it, says who may come to each port', async () => {
  const { cluster, namespace } = await startCluster('policy', { members: 1 });
  const policies = async () => (await namespace.get('networkpolicy')).items.map(({ spec }) => spec);
  expect(await policies()).toEqual([]);

  const members = { matchLabels: { 'firkin.dev/cluster': 'db' } };
  const operator = {
    namespaceSelector: named(OPERATOR_NAMESPACE),
    podSelector: { matchLabels: { 'firkin.dev/operator': 'true' } },
  };
  const becomes = (clients: object[], monitoring?: object[]) =>
    eventually(async () => {
      const ingress = [
        { from: [{ podSelector: members }], ports: tcp(7379) },
        { from: [operator, { podSelector: { matchLabels: { 'firkin.dev/job-of': 'db' } } }], ports: tcp(6380) },
        { from: clients, ports: tcp(6379, 6380) },
        { from: monitoring, ports: tcp(9121) },
      ];
      expect(await policies()).toEqual([{ podSelector: members, policyTypes: ['Ingress'], ingress }]);
    });
  await cluster.patch({ networkPolicy: { enabled: true } });
  await becomes([{ podSelector: {} }]);
  expect(
    (await kubectlJson('get', 'pods', '-n', OPERATOR_NAMESPACE, '-l', 'firkin.dev/operator=true')).items,
  ).not.toEqual([]);

  const [clients, monitoring] = ['shop', 'prometheus'].map((name) => [{ namespaceSelector: named(name) }]);
  await cluster.patch({ networkPolicy: { clients, monitoring } });
  await becomes(clients, monitoring);

  // A mistyped selector must not become an empty one, which would let everyone in.
  await cluster.patch({ networkPolicy: { clients: [{ namespaceSelector: { labels: { team: 'shop' } } }] } });
  await cluster.reports('Stalled', { reason: 'ObjectRefused', message: expect.stringContaining('labels') });
  await becomes(clients, monitoring);

  await cluster.patch({ networkPolicy: { enabled: false } });
  await eventually(async () => expect(await policies()).toEqual([]));
});
