#!/usr/bin/env node
import { hostname } from 'node:os';
import { KubeConfig } from '@kubernetes/client-node';
import { Command, InvalidArgumentError, Option } from 'commander';
import { pino } from 'pino';
import { runController } from './controller.ts';
import { serveHttp } from './http-endpoints.ts';
import { KubernetesApi } from './kubernetes/api.ts';
import { Lease } from './kubernetes/lease.ts';
import { OperatorMetrics } from './metrics.ts';
import { OPERATOR } from './resource/names.ts';

interface Flags {
  readonly image: string;
  readonly namespace?: string;
  readonly leaseNamespace: string;
  readonly leaseName: string;
  readonly watchNodes: boolean;
  readonly kubeconfig?: string;
  readonly httpPort: number;
  readonly logLevel: string;
}

function parsePort(text: string): number {
  if (!/^[0-9]+$/.test(text) || Number(text) > 65_535) throw new InvalidArgumentError('It must be from 0 to 65535.');
  return Number(text);
}

/** There is no default: an operator must never find its way into whichever cluster a person last used. */
function loadConfig(kubeconfig: string | undefined): KubeConfig {
  const config = new KubeConfig();
  if (kubeconfig !== undefined) config.loadFromFile(kubeconfig);
  else if (process.env.KUBERNETES_SERVICE_HOST) config.loadFromCluster();
  else throw new Error('outside a pod, --kubeconfig is needed');
  return config;
}

async function run(flags: Flags): Promise<void> {
  const log = pino({
    level: flags.logLevel,
    base: null,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (level) => ({ level }) },
  });
  const api = new KubernetesApi(loadConfig(flags.kubeconfig));
  const stop = new AbortController();
  for (const signal of ['SIGTERM', 'SIGINT']) process.once(signal, () => stop.abort());

  const metrics = new OperatorMetrics();
  const http = await serveHttp(metrics, flags.httpPort);

  // A container that restarts has the same name and process ID, and takes its lease back at once.
  const identity = `${hostname()}_${process.pid}`;
  const lease = new Lease(api, { namespace: flags.leaseNamespace, name: flags.leaseName, identity }, log);
  const options = {
    namespace: flags.namespace,
    defaultImage: flags.image,
    operatorNamespace: flags.leaseNamespace,
    watchNodes: flags.watchNodes,
  };
  log.info({ identity, ...options }, 'started');
  await lease.lead((term) => runController(api, options, { log, metrics }, term), stop.signal);
  http.close();
  api.close();
}

const program = new Command(OPERATOR)
  .description('Runs the FirkinCluster resources of a Kubernetes cluster.')
  .requiredOption('--image <image>', 'the image of members whose resource names none')
  .option('--namespace <name>', 'the one namespace to serve (default: all)')
  .requiredOption('--lease-namespace <name>', "the operator's own namespace, which holds the Lease that elects one")
  .option('--lease-name <name>', 'the name of that Lease', OPERATOR)
  .option('--no-watch-nodes', 'do not read nodes; leaders then leave a drained node only when their pod stops')
  .option('--kubeconfig <file>', "credentials (default: the pod's service account)")
  .option('--http-port <port>', 'the port of /healthz and /metrics', parsePort, 9121)
  .addOption(
    new Option('--log-level <level>', 'the least level that is logged')
      .choices(['info', 'warn', 'error'])
      .default('info'),
  )
  .parse();

await run(program.opts<Flags>()).catch((error: unknown) => {
  program.error(`error: ${error instanceof Error ? error.message : String(error)}`);
});
