import { ReplyError } from '../resp/reply.ts';
import { CallError, type Procedure } from './peers/procedure.ts';
import { is, optional, type Shape } from './peers/shape.ts';
import type { Routing } from './routing.ts';

/** A leader's answer to an administrative request. `refused` is final; a refusal that may pass is thrown instead. */
export interface Verdict {
  readonly refused?: string;
}

export const VERDICT: Shape<Verdict> = { refused: optional(is.text) };

/**
 * Asks a shard's leader, whoever that is, until it gives a verdict. The request must be idempotent.
 * Rejects with the `ReplyError` for the administrator.
 */
export async function petition<Request extends { readonly shard: number }, Response extends Verdict>(
  routing: Routing,
  procedure: Procedure<Request, Response>,
  request: NoInfer<Request>,
  timeoutMs: number,
): Promise<Response> {
  const deadlineMs = routing.clock.monotonicMs() + timeoutMs;
  let mayHaveActed = false;
  for (;;) {
    let verdict: Response;
    try {
      verdict = await routing.callLeader(procedure, request);
    } catch (thrown) {
      if (!(thrown instanceof Error)) throw thrown;
      mayHaveActed ||= !(thrown instanceof CallError) || thrown.delivered;
      if (routing.clock.monotonicMs() >= deadlineMs) {
        throw new ReplyError(`${mayHaveActed ? 'UNCERTAIN' : 'TRYAGAIN'} ${thrown.message}`);
      }
      await routing.changed.next();
      continue;
    }
    if (verdict.refused !== undefined) throw new ReplyError(`ERR ${verdict.refused}`);
    return verdict;
  }
}

/** Waits for the petitions to several shards. If only some went through, the error says so. */
export async function allGranted<T>(petitions: readonly Promise<T>[]): Promise<T[]> {
  const results = await Promise.allSettled(petitions);
  const granted = results.flatMap((result) => (result.status === 'fulfilled' ? [result.value] : []));
  const errors = results.flatMap((result) => (result.status === 'rejected' ? [result.reason as Error] : []));
  if (errors.length === 0) return granted;
  const worst = errors.find(({ message }) => message.startsWith('UNCERTAIN')) ?? errors[0];
  if (granted.length === 0 || !(worst instanceof ReplyError)) throw worst;
  const done = `done in ${granted.length} of ${results.length} shards; repeat the command to finish`;
  throw new ReplyError(`${worst.message.replace(/^TRYAGAIN/, 'ERR')} (${done})`);
}
