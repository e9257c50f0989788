/** The data is damaged, or holds what Firkin cannot take. The message says which, without saying where. */
export class RdbError extends Error {}

export function check(condition: boolean, damage: string): asserts condition {
  if (!condition) throw new RdbError(damage);
}

const SHOWN_BYTES = 100;

/** A key or a name in quotes, as redis-cli would print it, and cut short if it is long. */
export function quoted(name: Buffer): string {
  const text = name
    .toString('latin1', 0, SHOWN_BYTES)
    .replace(/[^ !#-[\]-~]/g, (byte) => `\\x${byte.charCodeAt(0).toString(16).padStart(2, '0')}`);
  return `"${text}"${name.length > SHOWN_BYTES ? '...' : ''}`;
}
