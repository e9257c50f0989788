import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { cleanUp } from '../support/clean-up.ts';
import { startCluster } from '../support/firkin-cluster.ts';
import { startFirkin } from '../support/firkin-member.ts';
import { run } from '../support/program.ts';

describe.each([
  ['one member', async () => (await startFirkin()).port],
  ['a follower', async () => (await (await startCluster()).followers())[0].port],
])('through %s', (_, start) => {
  let port: string;
  beforeAll(async () => void (port = String(await start())));
  afterAll(cleanUp);

  async function quietly(program: string, args: string[], input?: string): Promise<string> {
    const { code, stdout, stderr } = await run(program, ['-p', port, ...args], { input });
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    return stdout;
  }

  test('redis-cli runs commands, loads in bulk and scans', async () => {
    expect(await quietly('redis-cli', [], 'SET greeting "hello world"\nINCR visits\n')).toBe('OK\n1\n');
    expect(await quietly('redis-cli', ['-3', 'GET', 'greeting'])).toBe('hello world\n');
    const keys = Array.from({ length: 1000 }, (_, index) => `bulk:${index}`);
    const loaded = await quietly('redis-cli', ['--pipe'], keys.map((key) => `SET ${key} value\r\n`).join(''));
    expect(loaded).toContain('errors: 0, replies: 1000');
    const scanned = await quietly('redis-cli', ['--scan', '--pattern', 'bulk:*']);
    expect(new Set(scanned.trim().split('\n'))).toEqual(new Set(keys));
  });

  test('redis-benchmark -t set,get -P 16 runs without a warning', async () => {
    const output = await quietly('redis-benchmark', ['-t', 'set,get', '-P', '16', '-n', '32000']);
    expect(output).not.toMatch(/warning|error/i);
    expect(output.match(/32000 requests completed/g)).toHaveLength(2);
  });
});
