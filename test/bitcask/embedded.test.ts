import { readdirSync, readFileSync, symlinkSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, test } from 'vitest';
import { cleanUp } from '../support/clean-up.ts';
import { eventually } from '../support/eventually.ts';
import { DIST } from '../support/firkin-member.ts';
import { outputOf, Program } from '../support/program.ts';
import { tempFolder } from '../support/temp-folder.ts';

// The built package, since its worker threads cannot load TypeScript.
const { Bitcask, DamagedRecordError, DirectoryInUseError, verify }: typeof import('../../server/bitcask/index.ts') =
  await import(`${DIST}/server/bitcask/index.js`);

afterEach(cleanUp);

/** A project that has the package installed and `source` as its program. */
function projectWith(source: string): string {
  const folder = tempFolder();
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(join(DIST, '..'), join(folder, 'node_modules', 'firkin'));
  writeFileSync(join(folder, 'main.mjs'), source);
  return folder;
}

test('the example in the docs prints what its comments say, and exits', async () => {
  const [, example] = /```js\n(.*?)```/s.exec(
    readFileSync(new URL('../../docs/embedding.md', import.meta.url), 'utf8'),
  )!;
  const promised = [...example.matchAll(/\/\/ (.*)/g)].map(([, text]) => text);
  const output = await outputOf(process.execPath, ['main.mjs'], { cwd: projectWith(example) });
  expect(output.trim().split('\n')).toEqual(promised);
});

test('every write that has resolved survives kill -9 amid compactions, and the lock does not', async () => {
  const cwd = projectWith(`
    import { Bitcask } from 'firkin/bitcask';
    const store = await Bitcask.open('data', { segmentBytes: 4096 });
    const compactAgain = () => store.compact().then(() => (console.error('compacted'), compactAgain()));
    compactAgain();
    for (let round = 1; ; round++) {
      await Promise.all(Array.from({ length: 50 }, (_, at) => store.set(at < 49 ? 'key' + at : 'round' + round, String(round))));
      console.log(round);
    }`);
  const program = new Program(process.execPath, ['main.mjs'], { cwd });
  await program.until(() => program.stderr.split('compacted').length > 5 && program.stdout.includes('\n20\n'));
  const acknowledged = Number((await program.end('SIGKILL')).stdout.trim().split('\n').at(-1));
  expect(await verify([join(cwd, 'data')])).toMatchObject({ sound: true });
  const store = await Bitcask.open(join(cwd, 'data'));
  for (let at = 0; at < 49; at++) expect(Number(await store.get(`key${at}`))).toBeGreaterThanOrEqual(acknowledged);
  for (let round = 1; round <= acknowledged; round++) expect(store.has(`round${round}`)).toBe(true);
  await store.close();
});

test('binary keys, deletes and deadlines hold over a compaction and a restart', async () => {
  const directory = join(tempFolder(), 'made', 'here');
  let store = await Bitcask.open(directory, { sync: 'periodic' });
  await store.set(Uint8Array.of(0, 255), '');
  await store.set('gone', 'soon');
  await store.set('brief', 'old');
  await store.set('brief', 'new', { ttlMs: 1 });
  expect([await store.delete('gone'), await store.delete('gone')]).toEqual([true, false]);
  await eventually(() => store.stats().records === 1);
  await store.compact();
  await store.close();
  store = await Bitcask.open(directory);
  expect([...store.keys()]).toEqual([Buffer.of(0, 255)]);
  expect([await store.get(Buffer.of(0, 255)), await store.get('brief')]).toEqual([Buffer.alloc(0), undefined]);
  expect(store.stats().deadBytes).toBe(0);
  await store.close();
});

test('writes that are pending at a close are kept', async () => {
  const directory = tempFolder();
  let store = await Bitcask.open(directory);
  await Promise.all([store.set('a', '1'), store.set('b', '2'), store.close()]);
  store = await Bitcask.open(directory);
  expect([...store.keys()]).toHaveLength(2);
  await store.close();
});

test('misuse is refused with its cause', async () => {
  const directory = tempFolder();
  await expect(Bitcask.open(directory, { deadRatio: 2 })).rejects.toThrow('deadRatio');
  await expect(Bitcask.open(directory, { cache: 1 } as never)).rejects.toThrow('"cache"');
  const store = await Bitcask.open(directory);
  await expect(Bitcask.open(directory)).rejects.toThrow(DirectoryInUseError);
  await expect(store.set(1 as never, 'value')).rejects.toThrow('a key must be a string or a Uint8Array');
  await expect(store.set('key', 'value', { ttlMs: 0.5 })).rejects.toThrow('ttlMs');
  await store.close();
  await expect(store.get('key')).rejects.toThrow('is closed');
});

test('damage is refused by a read, and found by verify on several threads', async () => {
  const directory = tempFolder();
  let store = await Bitcask.open(directory, { segmentBytes: 1024 });
  await Promise.all(Array.from({ length: 100 }, (_, at) => store.set(`key${at}`, `value${at}.`)));
  await store.close();
  const segment = join(directory, readdirSync(directory).filter((name) => name.endsWith('.seg'))[0]);
  writeFileSync(segment, readFileSync(segment, 'latin1').replace('value7.', 'VALUE7.'), 'latin1');
  let fraction = 0;
  const report = await verify([directory], {
    threads: 3,
    onProgress: (checked, total) => (fraction = checked / total),
  });
  expect(report).toMatchObject({ sound: false, soundRecords: 99, badRecords: [{ segment, keySize: 4, valueSize: 7 }] });
  expect(fraction).toBe(1);
  store = await Bitcask.open(directory);
  await expect(store.get('key7')).rejects.toThrow(DamagedRecordError);
  await store.close();
});
