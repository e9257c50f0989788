import { Lane } from './frames.ts';
import type { Shape } from './shape.ts';

/** Requests and replies travel as JSON, but for a field named `bytes`, which follows it as it is. */
export type Body = object;

/** Something that one member can ask of another. A request or an answer that does not fit its shape closes the link. */
export interface Procedure<Request extends Body, Response extends Body> {
  readonly name: string;
  readonly request: Shape<Request>;
  readonly response: Shape<Response>;
  readonly lane: Lane;
  /** Never set. It ties the caller's types to the handler's. */
  readonly types?: (request: Request) => Response;
}

export function procedure<Request extends Body, Response extends Body = object>(
  name: string,
  request: Shape<Request>,
  response: Shape<Response>,
  lane: Lane = Lane.calls,
): Procedure<Request, Response> {
  return { name, request, response, lane };
}

/** A call did not get its answer. */
export class CallError extends Error {
  /** False if the other member has certainly not acted on the call. */
  readonly delivered: boolean;

  constructor(message: string, delivered: boolean) {
    super(message);
    this.delivered = delivered;
  }
}

/** Thrown by a handler that will not act, and thrown again to its caller with the same reason. */
export class Refusal extends CallError {
  constructor(reason: string) {
    super(reason, false);
  }
}

/** For `catch` on a call whose failure needs no action, because a timer or the caller's retry makes up for it. */
export function ignoreCallError(thrown: unknown): undefined {
  if (thrown instanceof CallError) return undefined;
  throw thrown;
}
