import type { IncomingMessage } from 'node:http';
import https from 'node:https';
import { text } from 'node:stream/consumers';
import type { KubeConfig } from '@kubernetes/client-node';
import { OPERATOR } from '../resource/names.ts';
import { apiVersionOf, nameOf, pathOf } from './objects.ts';
import type { Collection, Manifest, ObjectName, Stored } from './objects.ts';

const REQUEST_TIMEOUT_MS = 10_000;

export type Query = Readonly<Record<string, string>>;

interface Request {
  readonly method: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';
  readonly path: string;
  readonly query?: Query;
  readonly body?: object;
  readonly contentType?: string;
}

/** The API server's answer to a request that it did not carry out. */
export class ApiError extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

export function hasStatus(error: unknown, ...statuses: number[]): error is ApiError {
  return error instanceof ApiError && statuses.includes(error.status);
}

/**
 * The API server, in plain JSON and with a deadline on every request. The client library supplies the credentials and
 * the types, but not the calls: its own have no deadline, and rename or drop fields as they serialise.
 */
export class KubernetesApi {
  readonly #config: KubeConfig;
  readonly #server: string;
  readonly #proxied: boolean;
  readonly #agent = new https.Agent({ keepAlive: true });

  constructor(config: KubeConfig) {
    const cluster = config.getCurrentCluster();
    if (!cluster) throw new Error('the kubeconfig has no current cluster');
    this.#config = config;
    this.#server = cluster.server.replace(/\/$/, '');
    this.#proxied = cluster.proxyUrl !== undefined;
  }

  async get<T = Stored>(object: ObjectName): Promise<T | undefined> {
    try {
      return await this.#json<T>({ method: 'GET', path: pathOf(object) });
    } catch (error) {
      if (hasStatus(error, 404)) return undefined;
      throw error;
    }
  }

  async list<T = Stored>(collection: Collection, query: Query): Promise<T[]> {
    return (await this.#json<{ items: T[] }>({ method: 'GET', path: pathOf(collection), query })).items;
  }

  create<T = Stored>(manifest: Manifest): Promise<T> {
    const path = pathOf({ kind: manifest.kind, namespace: manifest.metadata.namespace });
    return this.#json({ method: 'POST', path, body: withVersion(manifest) });
  }

  /** Fails with 409 unless the object still has the manifest's `resourceVersion`. */
  replace<T = Stored>(manifest: Manifest): Promise<T> {
    return this.#json({ method: 'PUT', path: pathOf(nameOf(manifest)), body: withVersion(manifest) });
  }

  /** Server-side apply. It takes back fields that others have changed. */
  apply(manifest: Manifest, options: { dryRun?: boolean; subresource?: 'status' } = {}): Promise<Stored> {
    return this.#json({
      method: 'PATCH',
      path: pathOf(nameOf(manifest)) + (options.subresource ? `/${options.subresource}` : ''),
      query: { force: 'true', fieldValidation: 'Strict', ...writeQuery(options) },
      contentType: 'application/apply-patch+yaml',
      body: withVersion(manifest),
    });
  }

  async merge(object: ObjectName, patch: object, options: { dryRun?: boolean } = {}): Promise<void> {
    const contentType = 'application/merge-patch+json';
    await this.#json({ method: 'PATCH', path: pathOf(object), query: writeQuery(options), contentType, body: patch });
  }

  /** Deletes the object only if it is still the one with this `uid`, and not a successor of the same name. */
  async delete(
    object: ObjectName,
    uid: string,
    propagationPolicy: 'Background' | 'Foreground' | 'Orphan' = 'Background',
  ): Promise<void> {
    await this.#json({ method: 'DELETE', path: pathOf(object), body: { preconditions: { uid }, propagationPolicy } });
  }

  /** The stream of a watch: one JSON event a line. It has no deadline but `signal`. */
  watch(collection: Collection, query: Query, signal: AbortSignal): Promise<IncomingMessage> {
    return this.#send({ method: 'GET', path: pathOf(collection), query: { ...query, watch: 'true' } }, signal);
  }

  close(): void {
    this.#agent.destroy();
  }

  async #json<T>(request: Request): Promise<T> {
    return JSON.parse(await text(await this.#send(request, AbortSignal.timeout(REQUEST_TIMEOUT_MS)))) as T;
  }

  async #send(request: Request, signal: AbortSignal): Promise<IncomingMessage> {
    const { method, path, query, contentType = 'application/json' } = request;
    const body = request.body ? JSON.stringify(request.body) : '';
    const headers = {
      accept: 'application/json',
      'content-type': contentType,
      'content-length': Buffer.byteLength(body),
      'user-agent': OPERATOR,
    };
    const options: https.RequestOptions = { method, headers, signal };
    await this.#config.applyToHTTPSOptions(options);
    // The library makes an agent for each request, which would cost a TLS handshake each.
    if (!this.#proxied) options.agent = this.#agent;
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const url = `${this.#server}${path}?${new URLSearchParams(query).toString()}`;
      https.request(url, options, resolve).on('error', reject).end(body);
    });
    const status = response.statusCode ?? 0;
    if (status >= 200 && status < 300) return response;
    throw new ApiError(status, messageIn(await text(response)) ?? `${method} ${path} failed with status ${status}`);
  }
}

function withVersion(manifest: Manifest): object {
  return { apiVersion: apiVersionOf(manifest.kind), ...manifest };
}

function writeQuery({ dryRun }: { dryRun?: boolean }): Query {
  return { fieldManager: OPERATOR, ...(dryRun && { dryRun: 'All' }) };
}

/** A proxy in front of the API server may answer with something other than a Status. */
function messageIn(body: string): string | undefined {
  try {
    return (JSON.parse(body) as { message?: string }).message;
  } catch {
    return undefined;
  }
}
