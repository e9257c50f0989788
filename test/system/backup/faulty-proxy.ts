import { createHash } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { onCleanUp } from '../../support/clean-up.ts';

/** `cut` and `stall` strike half way through the body: the request's for a PUT, and otherwise the response's. */
export type Fault = 'slow-down' | 'bad-gateway' | 'denied' | 'cut' | 'stall' | 'lose-reply' | 'short-list';

const s3Error = (code: string) => `<Error><Code>${code}</Code><Message>said the proxy</Message></Error>`;
const ANSWERS: Partial<Record<Fault, [number, string]>> = {
  'slow-down': [503, s3Error('SlowDown')],
  'bad-gateway': [502, '<html><hr>Bad Gateway'],
  denied: [403, s3Error('AccessDenied')],
  'short-list': [200, '<ListBucketResult><IsTruncated>true</IsTruncated></ListBucketResult>'],
};

/** Stands between a client and an S3 server, both on loopback. */
export class FaultyProxy {
  /** Is given each request as `METHOD /path`. */
  choose: (request: string) => Fault | undefined = () => undefined;
  readonly requests: string[] = [];
  readonly struck: Fault[] = [];
  /** Uploads whose signature did not cover their bytes. S3 checks that, and gofakes3 does not. */
  readonly unsigned: string[] = [];
  readonly #server = http.createServer((request, response) => {
    this.#relay(request, response).catch(() => response.destroy());
  });
  readonly #port: number;

  constructor(upstreamPort: number) {
    this.#port = upstreamPort;
  }

  /** Returns its URL. */
  async listen(): Promise<string> {
    await once(this.#server.listen(0, '127.0.0.1'), 'listening');
    onCleanUp(() => this.#server.close().closeAllConnections());
    return `http://127.0.0.1:${(this.#server.address() as AddressInfo).port}`;
  }

  /** Strikes the next requests that match, one fault each. */
  strike(pattern: RegExp, ...faults: (Fault | undefined)[]) {
    this.struck.length = 0;
    this.choose = (request) => (pattern.test(request) ? faults.shift() : undefined);
  }

  heal() {
    this.choose = () => undefined;
  }

  async #relay(request: http.IncomingMessage, response: http.ServerResponse) {
    const { method, url: path, headers } = request;
    this.requests.push(`${method} ${path}`);
    const fault = this.choose(`${method} ${path}`);
    const body = await buffer(request);
    if (method === 'PUT' && headers['x-amz-content-sha256'] !== createHash('sha256').update(body).digest('hex')) {
      this.unsigned.push(path!);
    }
    if (fault !== undefined) this.struck.push(fault);
    const own = fault && ANSWERS[fault];
    if (own) return void response.writeHead(own[0]).end(own[1]);

    const upstream = http.request({ host: '127.0.0.1', port: this.#port, method, path, headers, agent: false });
    response.on('close', () => upstream.destroy());
    const passOn = (bytes: Buffer, to: http.OutgoingMessage, broken: boolean) => {
      if (broken) to.write(bytes.subarray(0, bytes.length >> 1), () => fault === 'cut' && response.destroy());
      else to.end(bytes);
    };
    const breaks = fault === 'cut' || fault === 'stall';
    passOn(body, upstream, breaks && method === 'PUT');
    const [answer] = (await once(upstream, 'response')) as [http.IncomingMessage];
    const answerBody = await buffer(answer);
    if (fault === 'lose-reply') response.destroy();
    else passOn(answerBody, response.writeHead(answer.statusCode!, answer.headers), breaks);
  }
}
