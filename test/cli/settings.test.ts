import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, test } from 'vitest';
import { resolveSettings, type Flags } from '../../server/cli/resolve-settings.ts';
import { SETTING_KEYS, SETTINGS, type Setting } from '../../server/cli/settings.ts';
import { readPasswordFile } from '../../server/cli/text-file.ts';
import { cleanUp } from '../support/clean-up.ts';
import { tempFolder } from '../support/temp-folder.ts';

afterEach(cleanUp);

function fileWith(contents: string | Buffer): string {
  const path = join(tempFolder(), 'file');
  writeFileSync(path, contents);
  return path;
}

const fromYaml = (contents: string | Buffer) => resolveSettings({ config: fileWith(contents) }, {}).settings;

test('a flag beats a variable, which beats the file, which beats the default', () => {
  const config = fileWith('port: 1\nhttp-port: 1\nshards: 1\n');
  const environment = { FIRKIN_CONFIG: config, FIRKIN_PORT: '2', FIRKIN_HTTP_PORT: '2', FIRKIN_SYNC: '', PATH: '/bin' };
  const { settings, given } = resolveSettings({ port: '3' }, environment);
  expect(settings).toMatchObject({ port: 3, httpPort: 2, shards: 1, sync: 'batch', peerPort: undefined });
  expect([...given].sort()).toEqual(['config', 'httpPort', 'port', 'shards']);
});

test.each(SETTING_KEYS.filter((key) => SETTINGS[key].default !== undefined))('the default of %s is allowed', (key) => {
  const { type, default: byDefault }: Setting = SETTINGS[key];
  expect(type.parse(type.format(byDefault))).toBe(byDefault);
});

test.each<[keyof Flags, string, unknown]>([
  ['cacheBytes', '0', 0],
  ['cacheBytes', '4096', 4096],
  ['cacheBytes', '64MiB', 64 * 2 ** 20],
  ['cacheBytes', '64Mi', 64 * 2 ** 20],
  ['cacheBytes', '64 mb', 64e6],
  ['cacheBytes', '1.5GiB', 1.5 * 2 ** 30],
  ['compactionDeadRatio', '0', 0],
  ['compactionDeadRatio', '.25', 0.25],
  ['protectedMode', 'no', false],
  ['clusterAware', 'True', true],
  ['sync', 'LAZY', 'lazy'],
  ['bind', '::', '::'],
  ['advertise', '[::1]:7000', '[::1]:7000'],
])('%s reads %j', (key, text, value) => {
  expect(resolveSettings({ [key]: text }, {}).settings[key]).toBe(value);
});

describe('a mistake is reported with its name, its source and what is allowed', () => {
  test.each<[Flags, string]>([
    [{ sync: 'always' }, 'sync (the flag --sync) is "always"; expected batch, periodic or lazy'],
    [{ port: '65536' }, 'port (the flag --port) is "65536"; expected a whole number from 0 to 65535'],
    [{ shards: '4.5' }, 'shards (the flag --shards) is "4.5"; expected a whole number from 1 to 256'],
    [{ cacheBytes: '1,5G' }, 'cache-bytes (the flag --cache-bytes) is "1,5G"; expected a size from 0 to'],
    [{ compactionDeadRatio: '50' }, 'expected a number from 0 to 1'],
    [{ advertise: 'db-0' }, 'expected host:port'],
    [{ bind: '127.0.0.1:6379' }, 'expected an IP address or a host name'],
    [{ dataDir: '' }, 'expected a path'],
  ])('in the flags %j', (flags, message) => {
    expect(() => resolveSettings(flags, {})).toThrow(message);
  });

  test.each<[NodeJS.ProcessEnv, RegExp]>([
    [{ FIRKIN_SHARDS: '0' }, /^shards \(the variable FIRKIN_SHARDS\) is "0"; expected a whole number from 1/],
    [{ FIRKIN_PASSWORD: 'secret' }, /^the variable FIRKIN_PASSWORD is not a setting; (?!.*secret).*PASSWORD_FILE/],
    [{ FIRKIN_PORT: 'tcp://svc:6379', FIRKIN_SERVICE_HOST: 'svc' }, /enableServiceLinks: false/],
  ])('in the variables %j', (environment, message) => {
    expect(() => resolveSettings({}, environment)).toThrow(message);
  });

  test.each<[string, RegExp]>([
    ['port: 1\nsync: never', /^sync \(.*file, line 2\) is "never"; expected batch, periodic or lazy$/],
    ['\n\ndataDir: x', /^dataDir \(.*file, line 3\) is not a setting; expected one of data-dir, /],
    ['config: other.yaml', /^config .* is not a setting/],
    ['port: [1, 2]', /^port .* is not a plain value; expected a whole number/],
    ['port:', /^port .* is ""; expected a whole number/],
    ['port: 1\nport: 2', /^invalid YAML \(.*file, line 2\): Map keys must be unique/],
    ['port 6379', /must hold lines such as "port: 6379"/],
  ])('in the file %j', (contents, message) => {
    expect(() => fromYaml(contents)).toThrow(message);
  });

  test('for a file that is missing', () => {
    expect(() => resolveSettings({ config: join(tempFolder(), 'none') }, {})).toThrow(/config file .*none: ENOENT/);
  });
});

test.each(['', '# nothing yet\n', '---\n'])('the config file %j sets nothing', (contents) => {
  expect(fromYaml(contents).port).toBe(6379);
});

describe.each<[string, (text: string) => string | Buffer]>([
  ['no final newline', (text) => text],
  ['final newlines', (text) => `${text}\n\n`],
  ['CRLF', (text) => `${text}\n`.replaceAll('\n', '\r\n')],
  ['a byte-order mark', (text) => `\ufeff${text}`],
  ['UTF-16LE', (text) => Buffer.from(`\ufeff${text}\r\n`, 'utf16le')],
  ['UTF-16BE', (text) => Buffer.from(`\ufeff${text}\n`, 'utf16le').swap16()],
])('a file with %s reads as a clean one does', (_, save) => {
  test('settings', () => {
    expect(fromYaml(save('data-dir: /srv/café\nport: 7000'))).toMatchObject({ dataDir: '/srv/café', port: 7000 });
  });

  test('password', () => {
    expect(readPasswordFile(fileWith(save('sésame ouvre-toi')))).toBe('sésame ouvre-toi');
  });
});

test.each<[string, string | Buffer, string]>([
  ['is empty', '\n', 'is empty'],
  ['ends in a space', 'secret \r\n', 'starts or ends with a space'],
  ['is in a code page', Buffer.from('sésame', 'latin1'), 'save it as UTF-8'],
  ['is UTF-16 without a mark', Buffer.from('secret', 'utf16le'), 'save it as UTF-8'],
  ['is huge', Buffer.alloc(2 ** 21, 'a'), 'larger than 1 MiB'],
])('a password file that %s is refused', (_, contents, message) => {
  expect(() => readPasswordFile(fileWith(contents))).toThrow(message);
});
