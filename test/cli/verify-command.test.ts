import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { cleanUp } from '../support/clean-up.ts';
import { type FirkinMember, runFirkin, startFirkin } from '../support/firkin-member.ts';
import type { Exit } from '../support/program.ts';
import { callOnce } from '../support/raw-client.ts';
import { tempFolder } from '../support/temp-folder.ts';

let member: FirkinMember;
let whileRunning: Exit;

const verify = (...flags: string[]) => runFirkin(['verify', '--data-dir', member.dataDir, ...flags]);

function firstFile(folder: string, ending: string): string {
  const path = join(member.dataDir, folder);
  return join(
    path,
    readdirSync(path).find((name) => name.endsWith(ending))!,
  );
}

/** Runs `check` while `path` holds something else, or is missing. */
async function withChanged(path: string, change: (text: string) => string | undefined, check: () => Promise<void>) {
  const sound = readFileSync(path, 'latin1');
  const changed = change(sound);
  if (changed === undefined) rmSync(path);
  else writeFileSync(path, changed, 'latin1');
  await check().finally(() => writeFileSync(path, sound, 'latin1'));
}

beforeAll(async () => {
  member = await startFirkin({ settings: { shards: 1, 'segment-bytes': 1024 } });
  await callOnce(member.port, 'SET', 'victim', 'precious', 'PXAT', Date.UTC(2100, 0));
  await (await member.connect()).pipeline(Array.from({ length: 100 }, (_, at) => ['SET', `key${at}`, 'value']));
  whileRunning = await verify();
  await member.stop();
});
afterAll(cleanUp);

test('a sound directory exits 0, with progress', async () => {
  const { code, stdout, stderr } = await verify('--threads', '2');
  expect([code, stdout.trim().split('\n').at(-1)]).toEqual([0, 'Sound']);
  expect(stderr).toMatch(/Checked \d+% of/);
});

test('a bad record is printed with its fields, and the server refuses that key alone', async () => {
  const segment = firstFile('data/shard_0', '.seg');
  await withChanged(
    segment,
    (text) => text.replace('precious', 'precioUs'),
    async () => {
      const { code, stdout } = await verify();
      const [heading, row] = stdout.split('\n').map((line) => line.split(/ {2,}/));
      const position = readFileSync(segment).indexOf('victim') - 32;
      const checksum = readFileSync(segment).readUInt32LE(position).toString(16).padStart(8, '0');
      expect(code).toBe(1);
      expect(heading).toEqual(['SEGMENT', 'POSITION', 'CHECKSUM', 'TIMESTAMP', 'EXPIRY', 'KEY SIZE', 'VALUE SIZE']);
      expect(row).toEqual([
        segment,
        `${position}`,
        checksum,
        expect.stringMatching(/^2\d{3}-/),
        '2100-01-01T00:00:00.000Z',
        '6',
        '8',
      ]);

      await (await member.start()).ready();
      await expect(callOnce(member.port, 'GET', 'victim')).rejects.toThrow('damaged record');
      expect(await callOnce(member.port, 'GET', 'key1')).toBe('value');
      await member.stop();
    },
  );
});

test.each([
  ['data/shard_0', '.seg', () => undefined],
  ['raft/wal', '.wal', (text: string) => text.replace('precious', 'precioUs')],
])('damage in %s names the file and exits 1', async (folder, ending, change) => {
  const path = firstFile(folder, ending);
  await withChanged(path, change, async () => {
    expect(await verify()).toMatchObject({ code: 1, stdout: expect.stringContaining(path) });
  });
});

test('what cannot be checked exits 2, and is not called sound or damaged', async () => {
  expect(whileRunning).toMatchObject({ code: 2, stdout: '', stderr: expect.stringContaining('is in use') });
  const empty = await runFirkin(['verify', '--data-dir', tempFolder()]);
  expect(empty).toMatchObject({ code: 2, stdout: '', stderr: expect.stringContaining('is not the data directory') });
});
