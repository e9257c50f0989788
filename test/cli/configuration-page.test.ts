import { format, resolveConfig } from 'prettier';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { nameOf, SETTING_KEYS, SETTINGS, type Setting } from '../../server/cli/settings.ts';

const PAGE = fileURLToPath(new URL('../../docs/configuration.md', import.meta.url));

const rows = SETTING_KEYS.map((key) => {
  const { type, default: byDefault, help }: Setting = SETTINGS[key];
  const shownDefault = byDefault === undefined ? '' : `\`${type.format(byDefault)}\``;
  return `| \`${nameOf(key)}\` | ${shownDefault} | ${type.allowed} | ${help} |`;
});

const page = `<!-- Generated from server/cli/settings.ts by \`npm run docs:configuration\`. -->

# Configuration

\`firkin server\` takes each setting from the first of these that gives it, and reads them once, at the start.

| Source | Example |
| - | - |
| A flag | \`--cache-bytes 1GiB\` |
| A variable; an empty one counts as unset | \`FIRKIN_CACHE_BYTES=1GiB\` |
| The YAML file that \`config\` names | \`cache-bytes: 1GiB\` |

A wrong value, or an unknown flag, key or \`FIRKIN_*\` variable, stops the start with status 2:

\`\`\`
firkin: sync (firkin.yaml, line 3) is "always"; expected batch, periodic or lazy
\`\`\`

## Settings

| Name | Default | Values | Meaning |
| - | - | - | - |
${rows.join('\n')}

## Values

- **Sizes** are bytes, or have a unit as in Kubernetes: \`Ki\`, \`Mi\`, \`Gi\` and \`Ti\` are powers of 1024, and \`K\`, \`M\`,
  \`G\` and \`T\` are powers of 1000. A final \`B\` is optional, and case is ignored.
- **Port 0** picks a free port, which the \`listening\` line of the log gives. If \`http-port\` is not set and its default is
  taken, the server warns and runs without the HTTP endpoints. Any other port that is taken stops the start.
- **\`bind: '::'\`** becomes \`0.0.0.0\` on a machine without IPv6.
- **\`advertise\`** defaults to \`bind\`, or to the machine's name if \`bind\` is every address, with the peer port.
  **\`announce\`** defaults to the same host with the client port.
- **Relative paths** start from the working directory, also in the YAML file.
- **The YAML file and the password files** are UTF-8, or UTF-16 with a byte-order mark, with any kind of line end. A
  password may hold spaces, but not at its start or end.

\`firkin\` gives Node 32 threads for disk work, so that slow reads do not delay a sync. \`UV_THREADPOOL_SIZE\` overrides that.
`;

test('docs/configuration.md is current; if not, run "npm run docs:configuration"', async () => {
  await expect(await format(page, { ...(await resolveConfig(PAGE)), filepath: PAGE })).toMatchFileSnapshot(PAGE);
});
