import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { OperatorMetrics } from './metrics.ts';

const MAX_CONNECTIONS = 256;

/** Serves /healthz and /metrics. Without `host`, on every address. */
export async function serveHttp(metrics: OperatorMetrics, port: number, host?: string): Promise<Server> {
  const server = createServer(({ url = '' }, response) => {
    const [path] = url.split('?', 1);
    if (path !== '/metrics') {
      response.writeHead(path === '/healthz' ? 200 : 404).end();
      return;
    }
    metrics.render().then(
      (text) => response.writeHead(200, { 'content-type': metrics.contentType }).end(text),
      (error: unknown) => response.writeHead(500).end(`${String(error)}\n`),
    );
  });
  server.maxConnections = MAX_CONNECTIONS;
  await once(server.listen(port, host), 'listening');
  return server;
}
