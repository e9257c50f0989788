import { readFileSync } from 'node:fs';
import { afterEach, expect, test } from 'vitest';
import { cleanUp } from '../support/clean-up.ts';
import { callOnce } from '../support/raw-client.ts';
import { startRedis } from '../support/redis-server.ts';

afterEach(cleanUp);

test('docs/commands.md lists every command of redis-server, as served or as absent', async () => {
  const page = readFileSync(new URL('../../docs/commands.md', import.meta.url), 'utf8');
  const listed = new Set(Array.from(page.matchAll(/`([A-Z][A-Z_ -]+)`/g), ([, name]) => name));
  const names = (await callOnce((await startRedis()).port, 'COMMAND', 'LIST')) as string[];
  expect(names.length).toBeGreaterThan(300);
  const missing = names
    .filter((name) => !names.some((other) => other.startsWith(`${name}|`)))
    .map((name) => name.toUpperCase().split('|'))
    // A container that is absent as a whole stands for its subcommands.
    .filter((words) => !listed.has(words.join(' ')) && !(listed.has(words[0]) && !page.includes(`\`${words[0]} `)));
  expect(missing.map((words) => words.join(' ')).sort()).toEqual([]);
});
