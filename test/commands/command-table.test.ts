import { expect, test } from 'vitest';
import { CommandTable } from '../../server/commands/command-table.ts';
import { countedKeys, DESTINATION_AND_COUNTED_KEYS, keyPositions } from '../../server/commands/key-positions.ts';
import { DATA_COMMANDS } from '../../server/commands/table.ts';

const table = new CommandTable(DATA_COMMANDS);
const request = (line: string): Buffer[] => line.split(' ').map((word) => Buffer.from(word, 'latin1'));

test('every command and subcommand is found in either letter case', () => {
  const leaves = DATA_COMMANDS.flatMap((command) => (command.subcommands.length > 0 ? command.subcommands : command));
  for (const command of leaves) {
    const line = command.name.replace('|', ' ');
    expect(table.find(request(line))).toBe(command);
    expect(table.find(request(line.toUpperCase()))).toBe(command);
  }
});

test.each([
  ['FOO a b', "ERR unknown command 'FOO', with args beginning with: 'a' 'b' "],
  [`FOO ${'x'.repeat(200)} y`, `ERR unknown command 'FOO', with args beginning with: '${'x'.repeat(128)}' `],
  ['bitfield\x7fro k', "ERR unknown command 'bitfield\x7fro', with args beginning with: 'k' "],
  ['object Nope k', "ERR unknown subcommand 'Nope'. Try OBJECT HELP."],
  ['GET', "ERR wrong number of arguments for 'get' command"],
  ['OBJECT', "ERR wrong number of arguments for 'object' command"],
  ['OBJECT ENCODING', "ERR wrong number of arguments for 'object|encoding' command"],
])('%j is refused in the words that clients match on', (line, message) => {
  expect(() => table.resolve(request(line))).toThrow(expect.objectContaining({ message }));
});

test.each([
  ['PING', []],
  ['SET k v', [1]],
  ['MSET a 1 b 2', [1, 3]],
  ['BITOP OR d a b', [2, 3, 4]],
  ['MEMORY USAGE k', [2]],
])('the keys of %s stand at %j', (line, positions) => {
  expect(keyPositions(table.resolve(request(line)).keys, request(line))).toEqual(positions);
});

test('one key costs no new array', () => {
  const positionsOf = (line: string) => keyPositions(table.resolve(request(line)).keys, request(line));
  expect(positionsOf('DEL a')).toBe(positionsOf('MSET a 1'));
});

test('a count of keys is believed only if that many follow', () => {
  expect(keyPositions(countedKeys(1), request('X 2 a b LEFT'))).toEqual([2, 3]);
  expect(keyPositions(DESTINATION_AND_COUNTED_KEYS, request('X d 1 a'))).toEqual([3, 1]);
  for (const count of ['3', '0', '-1', 'x', '9223372036854775807']) {
    expect(keyPositions(countedKeys(1), request(`X ${count} a b`))).toEqual([]);
  }
});
