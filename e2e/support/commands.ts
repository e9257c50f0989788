import { execFile } from 'node:child_process';

const COMMAND_TIMEOUT_MS = 360_000;

/** Resolves to the program's output, and rejects with its error output. */
export function run(program: string, args: string[], input = ''): Promise<string> {
  return new Promise((resolve, reject) => {
    const options = { timeout: COMMAND_TIMEOUT_MS, maxBuffer: 2 ** 26 };
    const child = execFile(program, args, options, (error, stdout, stderr) => {
      if (error) reject(new Error(`${program} ${args.join(' ')}: ${stderr || error.message}`));
      else resolve(stdout.trim());
    });
    // A program that has no use for its input may exit before it is written.
    child.stdin.on('error', () => undefined).end(input);
  });
}

export function kubectl(...args: string[]): Promise<string> {
  return run('kubectl', args);
}

export async function kubectlJson(...args: string[]) {
  return JSON.parse(await kubectl(...args, '-o', 'json'));
}

export function metricsOf(namespace: string, pod: string): Promise<string> {
  return kubectl('get', '--raw', `/api/v1/namespaces/${namespace}/pods/${pod}:9121/proxy/metrics`);
}

/** Runs a shell script on one of kind's nodes. */
export function onNode(node: string, script: string): Promise<string> {
  return run(process.env.E2E_ENGINE, ['exec', node, 'sh', '-c', script]);
}

let controlPlanes;

export async function controlPlane(): Promise<{ name: string; address: string }> {
  controlPlanes ??= await kubectlJson('get', 'nodes', '-l', 'node-role.kubernetes.io/control-plane');
  const [node] = controlPlanes.items;
  return { name: node.metadata.name, address: node.status.addresses.find(({ type }) => type === 'InternalIP').address };
}
