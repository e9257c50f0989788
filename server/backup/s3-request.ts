/** When a request to S3 has stalled, and when it is worth sending again. The SDK cannot resend a streamed body. */
import { setTimeout as sleep } from 'node:timers/promises';
import { S3ServiceException } from '@aws-sdk/client-s3';
import { messageOf } from '../host/assert.ts';
import { errorCode } from '../host/disk.ts';
import { BackupError } from './errors.ts';

/** The pauses double, and come to between 25 and 50 s in all. */
const ATTEMPTS = 10;
const FIRST_PAUSE_MS = 50;

const PASSING_CODES = new Set([
  ...['ECONNREFUSED', 'ECONNRESET', 'EPIPE', 'ETIMEDOUT', 'EAI_AGAIN', 'EHOSTUNREACH', 'ENETUNREACH'],
  ...['RequestTimeout', 'RequestTimeTooSkewed', 'IncompleteBody', 'XAmzContentSHA256Mismatch', 'OperationAborted'],
]);

/** One attempt at a request. It is aborted once no byte has moved for `timeoutMs`. */
export class RequestAttempt {
  /** Set if the caller's own code failed, which is no fault of the store's. */
  callerFailure: { readonly thrown: unknown } | undefined;
  stalled = false;
  readonly #controller = new AbortController();
  readonly #watchdog: NodeJS.Timeout;

  constructor(timeoutMs: number) {
    this.#watchdog = setTimeout(() => {
      this.stalled = true;
      this.#controller.abort();
    }, timeoutMs);
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  moved(): void {
    if (!this.signal.aborted) this.#watchdog.refresh();
  }

  failByCaller(thrown: unknown): void {
    this.callerFailure ??= { thrown };
    this.#controller.abort();
  }

  /** Aborts the request if it failed, since its body may still be on the way. */
  end(succeeded: boolean): void {
    clearTimeout(this.#watchdog);
    if (!succeeded) this.#controller.abort();
  }
}

export interface Patience {
  readonly timeoutMs: number;
  /** Once it is aborted, nothing is tried a second time. */
  readonly signal: AbortSignal;
}

/** `what` completes "cannot ...". */
export async function persist<T>(
  what: string,
  { timeoutMs, signal }: Patience,
  send: (attempt: RequestAttempt) => Promise<T>,
): Promise<T> {
  for (let count = 1; ; count++) {
    const attempt = new RequestAttempt(timeoutMs);
    try {
      const result = await send(attempt);
      attempt.end(true);
      return result;
    } catch (thrown) {
      attempt.end(false);
      if (attempt.callerFailure !== undefined) throw attempt.callerFailure.thrown;
      if (count === ATTEMPTS || signal.aborted || !(attempt.stalled || mayPass(thrown))) {
        const cause = attempt.stalled ? `nothing moved for ${timeoutMs} ms` : describe(thrown);
        throw new BackupError('STORAGE', `cannot ${what}: ${cause}${count > 1 ? ` (tried ${count} times)` : ''}`);
      }
    }
    const pauseMs = FIRST_PAUSE_MS * 2 ** (count - 1) * (1 + Math.random());
    await sleep(pauseMs, undefined, { signal }).catch(() => signal.throwIfAborted());
  }
}

/** An answer that is not XML, as from a proxy, is no `S3ServiceException` but has a status all the same. */
function statusOf(thrown: unknown): number | undefined {
  return (thrown as Partial<S3ServiceException> | undefined)?.$metadata?.httpStatusCode;
}

function mayPass(thrown: unknown): boolean {
  const status = statusOf(thrown) ?? 0;
  if (status === 408 || status === 429 || (status >= 500 && status !== 501)) return true;
  return PASSING_CODES.has(thrown instanceof S3ServiceException ? thrown.name : (errorCode(thrown) ?? ''));
}

function describe(thrown: unknown): string {
  const status = statusOf(thrown);
  if (thrown instanceof S3ServiceException) return `${thrown.name} (HTTP ${status ?? 0}): ${thrown.message}`;
  if (status !== undefined && status >= 300) return `HTTP ${status}, and not from an S3 server`;
  // A name with several addresses fails with an AggregateError, which has a code and no message.
  return messageOf(thrown) || (errorCode(thrown) ?? 'no reason was given');
}
