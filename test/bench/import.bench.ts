import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { formatBytes } from '../../server/cli/table.ts';
import { bulkLoad } from '../support/bulk-load.ts';
import { firkinMain, startFirkin } from '../support/firkin-member.ts';
import { Program } from '../support/program.ts';
import { type Argument, callOnce } from '../support/raw-client.ts';
import { startRedis } from '../support/redis-server.ts';
import type { Benchmark } from './harness.ts';
import { cpuMs, interleaved, median, residentBytes } from './measure.ts';

const KEYS = 2_000_000;
const VALUE_BYTES = 1024;
const ROUNDS = 3;
const SAMPLE_EVERY_MS = 20;

/** Fills the hash KEYS[1] with ARGV[1] fields of ARGV[2] bytes. */
const FILL_HASH = `for i = 1, tonumber(ARGV[1]) do
  redis.call('HSET', KEYS[1], i, string.rep(string.format('%08d', i), ARGV[2] / 8))
end`;

interface Cost {
  readonly ms: number;
  readonly peakBytes?: number;
  readonly importerCpuMs?: number;
  readonly memberCpuMs?: number;
}

/** Returns the folder of the file that Redis wrote. */
async function saved(fill: (port: number) => Promise<unknown>): Promise<string> {
  const { port, dir, program } = await startRedis({ rdbcompression: 'no' });
  await fill(port);
  await callOnce(port, 'SAVE');
  await program.end('SIGKILL');
  return dir;
}

/** By Redis's own account, which leaves out the start of its process. */
async function loadInRedis(dir: string): Promise<Cost> {
  const { stdout } = await (await startRedis({ dir })).program.end('SIGKILL');
  return { ms: 1000 * Number(/DB loaded from disk: ([\d.]+) seconds/.exec(stdout)![1]) };
}

/** From the start of the importer to its exit, into one new member that syncs every write. `count` must give `expected`. */
async function importInFirkin(dir: string, count: Argument[], expected: number): Promise<Cost> {
  const member = await startFirkin();
  const [startMs, startCpuMs] = [performance.now(), cpuMs(member.pid)];
  const args = [firkinMain(), 'import', join(dir, 'dump.rdb'), '--port', String(member.port)];
  const importer = new Program(process.execPath, args);
  let [peakBytes, importerCpuMs] = [0, 0];
  while (importer.running) {
    try {
      [peakBytes, importerCpuMs] = [residentBytes(importer.pid, 'VmHWM'), cpuMs(importer.pid)];
    } catch {
      // It has exited, and the sample before was its last.
    }
    await Promise.race([importer.exited, sleep(SAMPLE_EVERY_MS)]);
  }
  const [ms, memberCpuMs] = [performance.now() - startMs, cpuMs(member.pid) - startCpuMs];
  const [{ code, stderr }, found] = [await importer.exited, await callOnce(member.port, ...count)];
  if (code !== 0 || found !== expected) throw new Error(`${String(found)} of ${expected} were imported\n${stderr}`);
  await member.kill();
  rmSync(member.dataDir, { recursive: true });
  return { ms, peakBytes, importerCpuMs, memberCpuMs };
}

const middle = (costs: readonly Cost[], field: keyof Cost): number => median(costs.map((cost) => cost[field]!));
const seconds = (costs: readonly Cost[], field: keyof Cost): string => `${(middle(costs, field) / 1000).toFixed(2)} s`;

/** `firkin import` of a file against Redis's own loading of it, and the importer's memory against the size of the file. */
const benchmark: Benchmark = async (bench) => {
  const [all, tenth] = [bench.scaled(KEYS), bench.scaled(KEYS / 10)];

  function reportMemory(what: string, large: readonly Cost[], small: readonly Cost[]): void {
    const [largeBytes, smallBytes] = [middle(large, 'peakBytes'), middle(small, 'peakBytes')];
    bench.report(`the importer's peak memory, ${what} against a tenth`, largeBytes / smallBytes, {
      unit: 'x',
      target: { atMost: 1.1 },
      detail: `${formatBytes(largeBytes)} and ${formatBytes(smallBytes)}`,
    });
  }

  await bench.part('strings', async () => {
    const fileOf = (to: number) => saved((port) => bulkLoad(port, { to, valueBytes: VALUE_BYTES }));
    const [large, small] = [await fileOf(all), await fileOf(tenth)];
    const [redis, firkin, firkinTenth] = await interleaved(
      [
        () => loadInRedis(large),
        () => importInFirkin(large, ['DBSIZE'], all),
        () => importInFirkin(small, ['DBSIZE'], tenth),
      ],
      ROUNDS,
    );
    const cpu = `CPU: importer ${seconds(firkin, 'importerCpuMs')}, member ${seconds(firkin, 'memberCpuMs')}`;
    bench.report(`import of ${all} values of 1 KiB, against Redis's load`, middle(firkin, 'ms') / middle(redis, 'ms'), {
      unit: 'x',
      target: { atMost: 4 },
      detail: `${seconds(firkin, 'ms')} and ${seconds(redis, 'ms')}; ${cpu}`,
    });
    reportMemory(`${all} keys`, firkin, firkinTenth);
  });

  await bench.part('one key', async () => {
    const costOf = async (fields: number): Promise<Cost[]> => {
      const dir = await saved((port) => callOnce(port, 'EVAL', FILL_HASH, 1, 'hash', fields, VALUE_BYTES));
      return [await importInFirkin(dir, ['HLEN', 'hash'], fields)];
    };
    reportMemory(`one hash of ${all} fields`, await costOf(all), await costOf(tenth));
  });
};

export default benchmark;
