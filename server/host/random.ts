import { randomBytes } from 'node:crypto';

export interface Random {
  /** Uniform in [0, 1). Not for secrets. */
  fraction(): number;
  /** Unpredictable bytes, for identities and hash seeds. */
  bytes(count: number): Buffer;
}

export const systemRandom: Random = { fraction: Math.random, bytes: randomBytes };
