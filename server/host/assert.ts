/** Stops on a broken invariant. Only for programmer errors: bad input and failing hardware are handled. */
export function assert(condition: boolean, invariant: string): asserts condition {
  if (!condition) throw new Error(`invariant broken: ${invariant}`);
}

export function unreachable(value: never): never {
  throw new Error(`unreachable: ${String(value)}`);
}

/** The text of whatever was thrown. */
export function messageOf(thrown: unknown): string {
  return thrown instanceof Error ? thrown.message : String(thrown);
}
