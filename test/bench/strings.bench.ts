import { SeededRandom } from '../simulation/random.ts';
import { startFirkin } from '../support/firkin-member.ts';
import type { Argument, RawClient } from '../support/raw-client.ts';
import type { Benchmark } from './harness.ts';
import { elapsedMs, median } from './measure.ts';

const MEGABYTES = [10, 100];
const ROUNDS = 7;
const PIPELINE = 50;

const random = new SeededRandom(1);
const below = (limit: number): number => Math.floor(random.fraction() * limit);

const EDITS: Record<string, (key: string, sizeBytes: number) => Argument[]> = {
  SETBIT: (key, sizeBytes) => ['SETBIT', key, below(8 * sizeBytes), below(2)],
  APPEND: (key) => ['APPEND', key, '0123456789abcdef'],
};

async function microsecondsEach(client: RawClient, pipelines: number, make: () => Argument[]): Promise<number> {
  const totalMs = await elapsedMs(async () => {
    for (let i = 0; i < pipelines; i++) {
      const refusal = (await client.pipeline(Array.from({ length: PIPELINE }, make))).find(
        (reply) => reply[0] !== 0x3a,
      );
      if (refusal !== undefined) throw new Error(refusal.toString());
    }
  });
  return (1000 * totalMs) / (pipelines * PIPELINE);
}

/** How the cost of one edit grows with the length of the string. The two lengths take turns, in one server. */
const benchmark: Benchmark = async (bench) => {
  const client = await (await startFirkin()).connect();
  const megabyte = Buffer.alloc(bench.scaled(1_000_000), 0x55);
  for (const size of MEGABYTES) for (let i = 0; i < size; i++) await client.call('APPEND', `{s}${size}`, megabyte);

  for (const [name, edit] of Object.entries(EDITS)) {
    await bench.part(name, async () => {
      const costs = MEGABYTES.map((): number[] => []);
      for (let round = 0; round < ROUNDS; round++) {
        for (const [i, size] of MEGABYTES.entries()) {
          const make = (): Argument[] => edit(`{s}${size}`, size * megabyte.length);
          costs[i].push(await microsecondsEach(client, bench.scaled(80), make));
        }
      }
      const [short, long] = costs.map(median);
      bench.report(`${name}, 100 MB against 10 MB`, long / short, {
        unit: 'x',
        target: { atMost: 1.5 },
        detail: `${long.toFixed(0)} and ${short.toFixed(0)} µs`,
      });
    });
  }
};

export default benchmark;
