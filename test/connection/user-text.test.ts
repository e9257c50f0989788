/** Whatever a client sends, it cannot add a reply, a line of the log, a field of INFO or CLIENT LIST, or a label. */
import { afterAll, beforeAll, expect, test } from 'vitest';
import { cleanUp } from '../support/clean-up.ts';
import { type FirkinMember, startFirkin } from '../support/firkin-member.ts';
import type { Argument, RawClient } from '../support/raw-client.ts';

const MARK = 'forged';
const TEXT = `${MARK}\r\n+OK\r\n# Server\r\n\x1b[2J\x9b\x7f\u2028"'\\%s${MARK}`;

let member: FirkinMember;
let client: RawClient;
beforeAll(async () => {
  member = await startFirkin();
  client = await member.connect();
});
afterAll(cleanUp);

test.each<Argument[]>([
  [TEXT, TEXT],
  ['CLIENT', TEXT],
  ['CLIENT', 'KILL', 'USER', TEXT],
  ['CLIENT', 'SETNAME', TEXT],
  ['CLIENT', 'SETINFO', 'LIB-NAME', TEXT],
  ['HELLO', 2, TEXT],
  ['HELLO', 2, 'SETNAME', TEXT],
  ['AUTH', TEXT, TEXT],
  ['CONFIG', 'SET', TEXT, TEXT],
  ['ACL', 'SETUSER', TEXT],
  ['ACL', 'SETUSER', 'somebody', TEXT],
  ['EXPIRE', 'key', 1, TEXT],
  ['XREADGROUP', 'GROUP', TEXT, TEXT, 'STREAMS', TEXT, '>'],
  ['FIRKIN', 'TRANSFER', TEXT],
  ['FUNCTION', 'LOAD', `#!${TEXT}`],
  ['EVAL', 'return redis.error_reply(ARGV[1])', 0, TEXT],
  ['EVAL', 'return { ok = ARGV[1] }', 0, TEXT],
  ['EVAL', 'error(ARGV[1])', 0, TEXT],
])('the reply to command %# is one line', async (...command) => {
  const [reply, next] = await client.pipeline([command, ['ECHO', 'next']]);
  expect(String(reply)).toMatch(/^[-+][^\r\n]+\r\n$/);
  expect(String(next)).toBe('$4\r\nnext\r\n');
});

test('none of it reaches INFO or the metrics', async () => {
  await client.call('SUBSCRIBE', TEXT).then(() => client.call('RESET'));
  await client.call('SET', TEXT, TEXT);
  expect(await client.call('INFO', 'everything', TEXT)).not.toContain(MARK);
  const metrics = await (await member.http('/metrics')).text();
  expect(metrics).toContain('"other"');
  expect(metrics).not.toContain(MARK);
});

test("CLIENT LIST escapes a user's name", async () => {
  const name = 'zoë\x1b[2J\x7f';
  await client.call('ACL', 'SETUSER', name, 'on', 'nopass', '+@all');
  await (await member.connect()).call('AUTH', name, 'any');
  expect(await client.call('CLIENT', 'LIST')).toContain(' user=zoë\\x1b[2J\\x7f ');
});

test('MONITOR quotes it', async () => {
  const monitor = await member.connect();
  await monitor.call('MONITOR');
  await client.call('ECHO', TEXT);
  expect(String(await monitor.nextReply())).toMatch(/^\+[ -~]+ "ECHO" "forged\\r\\n\+OK[ -~]+"\r\n$/);
});

test("a script's log message is escaped, and nothing else of it is logged", async () => {
  await client.call('EVAL', 'redis.log(redis.LOG_WARNING, ARGV[1])', 0, TEXT);
  await member.program.until(() => member.program.stdout.includes('"from":"script"'));
  const lines = member.program.stdout.split('\n').filter((line) => line.includes(MARK));
  expect(lines.map((line) => JSON.parse(line).msg)).toEqual([
    String.raw`forged\x0d\x0a+OK\x0d\x0a# Server\x0d\x0a\x1b[2J\x9b\x7f\u2028"'\%sforged`,
  ]);
});
