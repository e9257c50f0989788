import { SeededRandom } from '../simulation/random.ts';

const FIRST_SEED = Number(process.env.FIRKIN_FUZZ_SEED ?? 1);
const SCALE = Number(process.env.FIRKIN_FUZZ_SCALE ?? 1);

/** A long run needs longer than other tests may take. */
export const FUZZ_TIMEOUT_MS = 120_000 * Math.max(1, SCALE);

/** Calls `run` with one seed after another, `count` times FIRKIN_FUZZ_SCALE in all. A failure names its seed. */
export async function fuzz(count: number, run: (random: SeededRandom) => void | Promise<void>) {
  for (let seed = FIRST_SEED; seed < FIRST_SEED + count * SCALE; seed++) {
    try {
      await run(new SeededRandom(seed));
    } catch (cause) {
      throw new Error(`FIRKIN_FUZZ_SEED=${seed} fails: ${(cause as Error).message}`, { cause });
    }
  }
}

const MUTATIONS = {
  flip(bytes, at, random) {
    bytes[at] ^= 1 << random.between(0, 7);
    return bytes;
  },
  noise: (bytes, at, random) => (random.bytes(random.between(1, 64)).copy(bytes, at), bytes),
  zeros: (bytes, at, random) => bytes.fill(0, at, Math.min(bytes.length, at + random.pick([4, 512, 4096]))),
  ones: (bytes, at, random) => bytes.fill(0xff, at, Math.min(bytes.length, at + random.pick([4, 8, 512]))),
  echo: (bytes, at, random) => (bytes.copy(bytes, at, random.between(0, at), at), bytes),
  cut: (bytes, at) => bytes.subarray(0, at),
  drop: (bytes, at, random) => Buffer.concat([bytes.subarray(0, at), bytes.subarray(at + random.between(1, 40))]),
  insert: (bytes, at, random) =>
    Buffer.concat([bytes.subarray(0, at), random.bytes(random.between(1, 40)), bytes.subarray(at)]),
  extend: (bytes, _, random) => Buffer.concat([bytes, random.bytes(random.between(1, 200))]),
} satisfies Record<string, (bytes: Buffer, at: number, random: SeededRandom) => Buffer>;

/** A copy with one random change. Headers are short and matter most, so they get more than their share. */
export function mutate(original: Buffer, random: SeededRandom) {
  const kind = random.pick(Object.keys(MUTATIONS) as (keyof typeof MUTATIONS)[]);
  const at = random.between(0, Math.max(0, Math.min(original.length - 1, random.chance(0.2) ? 48 : Infinity)));
  return { kind, at, bytes: MUTATIONS[kind](Buffer.from(original), at, random) };
}
