/** docs/commands.md is this test's snapshot. To write it anew: `npx vitest run test/commands/commands-page -u`. */
import { fileURLToPath } from 'node:url';
import { pino } from 'pino';
import { format, resolveConfig } from 'prettier';
import { expect, test } from 'vitest';
import type { CommandSpec, Group } from '../../server/commands/command.ts';
import { importCommands } from '../../server/commands/import.ts';
import { scriptingCommands } from '../../server/commands/scripting.ts';
import { DATA_COMMANDS } from '../../server/commands/table.ts';
import { SESSION_COMMANDS } from '../../server/connection/commands/table.ts';
import { servedCommands } from '../../server/connection/served-command.ts';
import { ABSENT_COMMANDS } from './absent-commands.ts';

const PAGE = fileURLToPath(new URL('../../docs/commands.md', import.meta.url));

const HEADINGS: Record<Group, string> = {
  string: 'Strings',
  bitmap: 'Bitmaps',
  hyperloglog: 'HyperLogLog',
  hash: 'Hashes',
  list: 'Lists',
  set: 'Sets',
  'sorted-set': 'Sorted sets',
  geo: 'Geo',
  stream: 'Streams',
  generic: 'Keys and expiry',
  pubsub: 'Pub/sub',
  transactions: 'Transactions',
  scripting: 'Scripts and functions',
  connection: 'Connection',
  server: 'Server',
  cluster: 'Cluster',
};

const scripting = await scriptingCommands({ timeLimitMs: 1000, memoryLimitBytes: 2 ** 20 }, pino({ enabled: false }));
const { commands } = servedCommands([...DATA_COMMANDS, ...scripting, ...importCommands([])], SESSION_COMMANDS);

/** A container is listed only if it also runs by itself, as COMMAND does. */
const leaves: CommandSpec[] = commands
  .flatMap((command) =>
    (command.subcommands.length > 0 && command.arity < -1 ? [] : [command]).concat(command.subcommands),
  )
  .sort((a, b) => (a.name < b.name ? -1 : 1));

const titleOf = ({ name }: CommandSpec): string => name.replace('|', ' ').toUpperCase();
const cell = (text: string): string => text.replace(/[|*<]/g, '\\$&');
const absentNames = ABSENT_COMMANDS.flatMap(({ names }) => names);

function section([group, heading]: [string, string]): string {
  const rows = leaves
    .filter((command) => command.group === group)
    .map((command) => `| \`${titleOf(command)}\` | ${cell(command.summary)} | ${cell(command.differs ?? '')} |`);
  return `## ${heading}\n\n| Command | What it does | How it differs |\n|-|-|-|\n${rows.join('\n')}\n`;
}

function page(): string {
  const differing = leaves.filter(({ differs }) => differs !== undefined).length;
  const absent = ABSENT_COMMANDS.map(({ names, why }) => `- ${names.map((name) => `\`${name}\``).join(', ')}: ${why}`);
  return `# Commands

<!-- Generated from the command table by: npx vitest run test/commands/commands-page -u -->

Firkin has ${leaves.length} commands and subcommands. Each takes the options of Redis 7.0 and answers as it does, in RESP2 and
RESP3, unless the last column says otherwise, as it does for ${differing}. The ${absentNames.length} that Firkin lacks are
[at the end](#absent). The keys of a command may lie on any shards. The text of a \`HELP\` is Firkin's own.

${Object.entries(HEADINGS).map(section).join('\n')}
## Absent

These get the error for an unknown command or subcommand.

${absent.join('\n')}
`;
}

test('docs/commands.md is what the command table says', async () => {
  await expect(await format(page(), { ...(await resolveConfig(PAGE)), filepath: PAGE })).toMatchFileSnapshot(PAGE);
});

test('no command that Firkin has is listed as absent', () => {
  const served = new Set([...commands, ...leaves].map(titleOf));
  expect(absentNames.filter((name) => served.has(name))).toEqual([]);
});
