import { once } from 'node:events';
import http from 'node:http';
import type { AddressInfo } from 'node:net';
import type { MemberStatus } from '../admin/status.ts';
import { messageOf } from '../host/assert.ts';
import type { Metrics } from './metrics.ts';

const MAX_CONNECTIONS = 256;
const REQUEST_TIMEOUT_MS = 10_000;

export interface HttpSources {
  /** Undefined while the member loads its data. */
  status(): MemberStatus | undefined;
  readonly metrics: Metrics;
}

interface Answer {
  readonly code: number;
  readonly body: string;
  readonly contentType?: string;
}

/** Serves until the process exits. Returns the port. */
export async function serveHttp(host: string, port: number, sources: HttpSources): Promise<number> {
  const server = http.createServer({ requestTimeout: REQUEST_TIMEOUT_MS }, (request, response) => {
    void answer(request, sources)
      .catch((error: unknown): Answer => ({ code: 500, body: `${messageOf(error)}\n` }))
      .then(({ code, body, contentType = 'text/plain; charset=utf-8' }) => {
        response.writeHead(code, { 'content-type': contentType, allow: 'GET, HEAD' }).end(body);
      });
  });
  server.maxConnections = MAX_CONNECTIONS;
  await once(server.listen(port, host), 'listening');
  // From here on an error is a failed accept, as when descriptors run out. The prober sees it, and the next may work.
  server.on('error', () => undefined);
  return (server.address() as AddressInfo).port;
}

async function answer({ method, url = '' }: http.IncomingMessage, sources: HttpSources): Promise<Answer> {
  if (method !== 'GET' && method !== 'HEAD') return { code: 405, body: 'only GET and HEAD are allowed\n' };
  switch (url.split('?', 1)[0]) {
    case '/healthz':
      return { code: 200, body: 'ok\n' };
    case '/readyz': {
      const reason = whyNotReady(sources.status());
      return reason === undefined ? { code: 200, body: 'ok\n' } : { code: 503, body: `${reason}\n` };
    }
    case '/metrics':
      return { code: 200, body: await sources.metrics.render(), contentType: sources.metrics.contentType };
    default:
      return { code: 404, body: 'not found; there are /metrics, /healthz and /readyz\n' };
  }
}

function whyNotReady(status: MemberStatus | undefined): string | undefined {
  if (status === undefined) return 'loading';
  if (status.ready) return undefined;
  if (status.state !== 'serving') return status.state;
  const leaderless = status.shards.filter(({ leader }) => leader === null).map(({ shard }) => shard);
  return leaderless.length > 0 ? `no leader for shard ${leaderless.join(', ')}` : 'catching up';
}
