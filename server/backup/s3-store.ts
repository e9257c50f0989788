import { Readable } from 'node:stream';
import {
  DeleteObjectCommand,
  GetObjectCommand,
  ListObjectsV2Command,
  NoSuchKey,
  PutObjectCommand,
  S3Client,
} from '@aws-sdk/client-s3';
import { BackupError } from './errors.ts';
import type { Content, ObjectStore, StoredObject } from './object-store.ts';
import { type Patience, persist, type RequestAttempt } from './s3-request.ts';

const DEFAULT_REGION = 'us-east-1';

export interface S3Options extends Patience {
  readonly bucket: string;
  /** Empty, or ending in a slash. */
  readonly prefix: string;
  readonly endpoint: string | undefined;
  readonly region: string | undefined;
  readonly addressing: 'path' | 'virtual' | undefined;
}

/** Objects in a bucket. Each is one streamed PUT, as no segment nears S3's 5 GiB, so a kill leaves no parts behind. */
export class S3Store implements ObjectStore {
  readonly location: string;
  readonly #options: S3Options;
  readonly #client: S3Client;

  constructor(options: S3Options) {
    const { bucket, prefix, endpoint, region, addressing } = options;
    const ignore = (): void => undefined;
    this.location = `s3://${bucket}/${prefix}`.slice(0, -1);
    this.#options = options;
    this.#client = new S3Client({
      ...(endpoint !== undefined && { endpoint }),
      region: region ?? configuredRegion(),
      forcePathStyle: addressing === undefined ? endpoint !== undefined : addressing === 'path',
      maxAttempts: 1,
      // The newer checksums come in a framing that many compatible stores refuse. The signature covers a SHA-256.
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
      logger: { debug: ignore, info: ignore, warn: ignore, error: ignore },
    });
  }

  async list(folder: string): Promise<StoredObject[]> {
    const { Bucket, Key: Prefix } = this.#addressOf(`${folder}/`);
    const objects: StoredObject[] = [];
    let ContinuationToken: string | undefined;
    for (;;) {
      const command = new ListObjectsV2Command({ Bucket, Prefix, Delimiter: '/', ContinuationToken });
      const page = await this.#persist('list', folder, ({ signal }) =>
        this.#client.send(command, { abortSignal: signal }),
      );
      for (const { Key = '', Size = 0, LastModified } of page.Contents ?? []) {
        objects.push({ name: Key.slice(Prefix.length), sizeBytes: Size, modifiedMs: LastModified?.getTime() ?? NaN });
      }
      if (page.IsTruncated !== true) return objects;
      // Part of a list must never pass for the whole: the segments of a manifest that is not seen would be deleted.
      if (!page.NextContinuationToken || page.NextContinuationToken === ContinuationToken) {
        const cause = 'the server cut the list short and gave no way to go on; does it support ListObjectsV2?';
        throw new BackupError('STORAGE', `cannot list ${this.location}/${folder}: ${cause}`);
      }
      ContinuationToken = page.NextContinuationToken;
    }
  }

  read(key: string, consume: (chunks: AsyncIterable<Buffer>) => Promise<void>): Promise<boolean> {
    return this.#persist('read', key, async (attempt) => {
      const found = await this.#client
        .send(new GetObjectCommand(this.#addressOf(key)), { abortSignal: attempt.signal })
        .catch((thrown: unknown) => (thrown instanceof NoSuchKey ? undefined : Promise.reject(thrown as Error)));
      if (found !== undefined) await download(found.Body as Readable, attempt, consume);
      return found !== undefined;
    });
  }

  async write(key: string, content: Content): Promise<void> {
    await this.#persist('write', key, (attempt) => {
      const Body = Readable.from(upload(content, attempt), { objectMode: false });
      const command = new PutObjectCommand({ ...this.#addressOf(key), Body, ContentLength: content.sizeBytes });
      // The signer would otherwise leave a stream unsigned. With this, the store refuses bytes that changed on the way.
      command.middlewareStack.add(
        (next) => (args) => {
          (args.request as { headers: Record<string, string> }).headers['x-amz-content-sha256'] = content.sha256;
          return next(args);
        },
        { step: 'build' },
      );
      return this.#client.send(command, { abortSignal: attempt.signal });
    });
  }

  async remove(key: string): Promise<void> {
    await this.#persist('delete', key, ({ signal }) =>
      this.#client
        .send(new DeleteObjectCommand(this.#addressOf(key)), { abortSignal: signal })
        .catch((thrown: unknown) =>
          // Amazon calls that a success, and some others do not.
          thrown instanceof Error && thrown.name === 'NoSuchKey' ? undefined : Promise.reject(thrown as Error),
        ),
    );
  }

  close(): void {
    this.#client.destroy();
  }

  #addressOf(key: string): { Bucket: string; Key: string } {
    return { Bucket: this.#options.bucket, Key: this.#options.prefix + key };
  }

  #persist<T>(verb: string, key: string, send: (attempt: RequestAttempt) => Promise<T>): Promise<T> {
    return persist(`${verb} ${this.location}/${key}`, this.#options, send);
  }
}

/** The SDK's own choice would fail without a region, after asking the instance's metadata service for one. */
function configuredRegion(): string {
  return process.env.AWS_REGION || process.env.AWS_DEFAULT_REGION || DEFAULT_REGION;
}

/** A failure of `content` aborts the request while it is still short of its length, so no object is made. */
async function* upload(content: Content, attempt: RequestAttempt): AsyncGenerator<Buffer> {
  try {
    for await (const chunk of content.chunks()) {
      if (attempt.signal.aborted) return;
      attempt.moved();
      yield chunk;
    }
  } catch (thrown) {
    if (!attempt.signal.aborted) attempt.failByCaller(thrown);
  }
}

async function download(
  body: Readable,
  attempt: RequestAttempt,
  consume: (chunks: AsyncIterable<Buffer>) => Promise<void>,
): Promise<void> {
  let bodyFailure: unknown;
  async function* chunks(): AsyncGenerator<Buffer> {
    try {
      for await (const chunk of body) {
        attempt.moved();
        yield chunk as Buffer;
      }
    } catch (thrown) {
      throw (bodyFailure = thrown);
    }
  }
  try {
    await consume(chunks());
  } catch (thrown) {
    if (thrown !== bodyFailure) attempt.failByCaller(thrown);
    throw thrown;
  }
}
