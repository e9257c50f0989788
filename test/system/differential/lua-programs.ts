import type { Dice } from './dice.ts';

/* Small Lua programs whose results are the same on every run. Each returns all that it computed. */

/** A string literal of any bytes. */
export function quoted(text: string): string {
  return `"${text.replace(/[^ -~]|["\\]/g, (byte) => `\\${String(byte.charCodeAt(0)).padStart(3, '0')}`)}"`;
}

// prettier-ignore
const NUMBERS = [
  '0', '1', '-1', '127', '128', '-32', '-33', '255', '256', '-129', '65535', '65536', '-32769', '2^31', '2^31-1', '-2^31',
  '-2^31-1', '2^32', '2^32+5', '7234805760503809', '2^53', '2^53+2', '-2^53', '2^63', '-2^63', '2^64', '1e14', '1e15',
  '123456789012345', '1e17', '1e100', '0.5', '2.5', '-1.5', '0.1', '1e-7', '1/3', '2^-20', 'math.huge', '-math.huge',
];

function number(g: Dice): string {
  return `(${g.chance(0.4) ? g.int(-20, 300) : g.pick(...NUMBERS)})`;
}

function text(g: Dice): string {
  return g.chance(0.05) ? `string.rep("x",${g.pick(31, 32, 255, 256, 65535, 65536)})` : quoted(g.value());
}

/** Keys are never tables or booleans, whose order in a table depends on addresses. */
function value(g: Dice, depth = 0): string {
  const kind = g.int(0, depth < 3 ? 9 : 5);
  if (kind < 2) return number(g);
  if (kind < 4) return text(g);
  if (kind < 6) return g.pick('true', 'false', 'nil', 'cjson.null', '{}', number(g), text(g), 'type');
  if (kind < 8) return `{${g.many(0, g.pick(3, 3, 18), () => value(g, depth + 2)).join(',')}}`;
  const key = (): string => g.pick(quoted(g.element()), quoted(g.element()), g.int(-1, 14), 1.5).toString();
  return `{${g.many(1, 4, () => `[${key()}]=${value(g, depth + 1)}`).join(',')}}`;
}

function tagged(g: Dice): string {
  return g.pick(
    `{ok=${value(g)}}`,
    `{err=${value(g)}}`,
    `{double=${value(g)}}`,
    `{big_number=${value(g)}}`,
    `{verbatim_string={format=${g.pick('"txt"', '"markdown"', '1')},string=${text(g)}}}`,
    `{map=${value(g)}}`,
    `{set=${value(g)}}`,
    `redis.status_reply(${value(g)})`,
    `redis.error_reply(${g.pick(value(g), '"MY message"', '"-MY message\\r\\n"')})`,
  );
}

/** Now and then one byte is dropped, changed or added, or the end is cut off. */
function damaged(g: Dice, original: string, alphabet: string): string {
  if (g.chance(0.5)) return original;
  const at = g.int(0, original.length);
  const rest = g.pick(original.slice(at), original.slice(at + 1), original.slice(at + 1), '');
  return original.slice(0, at) + g.pick('', g.pick(...alphabet), g.bytes(1, 1)) + rest;
}

// prettier-ignore
const JSON_ATOMS = [
  'true', 'false', 'null', '0', '-0', '12', '1.5e3', '-2E-2', '1e400', '9007199254740993', '0x1F', '0x1.8p1', '+1', '01',
  '1.', 'Infinity', '-inf', '""', '"a b"', '"\\"\\\\\\/\\b\\f\\n\\r\\t"', '"\\u0000\\u00e9\\u20ac"', '"\\ud83d\\uDE00"',
  '"\\udc00"', '"\xff\x01"',
];

function json(g: Dice, depth = 0): string {
  const kind = depth < 3 ? g.int(0, 3) : 0;
  const space = g.pick('', '', ' ', '\t\r\n');
  if (kind < 2) return space + g.pick(...JSON_ATOMS);
  if (kind === 2) return `[${g.many(0, 3, () => json(g, depth + 1)).join(',')}${space}]`;
  return `{${g.many(0, 3, () => `"${g.pick('a', 'b', 'key', '1')}"${space}:${json(g, depth + 1)}`).join(',')}}`;
}

function cjson(g: Dice): string {
  const setting = g.pick(
    ...['', '', ''],
    `c.encode_sparse_array(${g.pick('true', 'false', '"on"', 'nil')},${g.int(-1, 3)},${g.int(0, 5)})`,
    `c.encode_max_depth(${g.int(0, 2)})`,
    `c.decode_max_depth(${g.int(0, 2)})`,
    `c.encode_number_precision(${g.int(0, 15)})`,
    `c.encode_invalid_numbers(${g.pick('true', '"null"', '"off"', '"maybe"')})`,
    `c.decode_invalid_numbers(false)`,
  );
  const work = g.chance(0.5)
    ? `c.encode(${value(g)})`
    : `cmsgpack.pack(c.decode(${quoted(damaged(g, json(g), '{}[],:"\\ u-.e'))}))`;
  // In Redis a setting of `cjson` itself would outlast the script.
  return `local c=cjson.new() local set={${setting}} return {set,${work}}`;
}

function cmsgpack(g: Dice): string {
  const packed = `cmsgpack.pack(${g.many(1, 3, () => value(g)).join(',')})`;
  const input = g.pick(packed, packed, `${packed}:sub(1,${g.index()})`, quoted(g.bytes(0, 5).replaceAll('\xff', '')));
  const read = g.pick('unpack(s)', `unpack_one(s,${g.int(-1, 3)})`, `unpack_limit(s,${g.int(0, 3)},${g.int(0, 2)})`);
  return `local s=${input} return {s,cmsgpack.pack(0,cmsgpack.${read})}`;
}

function bit(g: Dice): string {
  const names = ['tobit', 'bnot', 'band', 'bor', 'bxor', 'lshift', 'rshift', 'arshift', 'rol', 'ror', 'bswap'];
  if (g.chance(0.2)) return `return bit.tohex(${number(g)}${g.pick('', `,${g.int(-10, 10)}`)})`;
  return `return bit.${g.pick(...names)}(${g.many(g.pick(0, 2, 2, 2), 3, () => number(g)).join(',')})`;
}

function struct(g: Dice): string {
  const numeric = ['b', 'B', 'h', 'H', 'l', 'L', 'T', 'i', 'I', 'i3', 'I6', 'i8', 'I12', 'f', 'd'];
  const items = g.many(1, 5, () => {
    if (g.chance(0.5)) return [g.pick(...numeric), number(g)];
    if (g.chance(0.4)) return [g.pick('s', 'c', 'c3', 'c0'), quoted(g.element() + g.pick('', 'abc'))];
    return [g.pick('<', '>', '>', '!', '!4', '!2', ' ', 'x', g.pick('x', 'x', '!3', 'q', 'i33'))];
  });
  const format = quoted(items.map(([option]) => option).join(''));
  const packed = `struct.pack(${[format, ...items.flatMap((item) => item.slice(1))].join(',')})`;
  const unpacked = `cmsgpack.pack(struct.unpack(${format},${packed}${g.pick('', '', `,${g.int(0, 3)}`)}))`;
  return `return ${g.pick(packed, unpacked, unpacked, `struct.size(${format})`)}`;
}

function strings(g: Dice): string {
  const directive = `%${g.pick('', '', '-', '0', '+', ' ', '#', '#0')}${g.pick('', 3, 22)}${g.pick('', '', '.0', '.20')}`;
  const numeral = g.pick('ff', 'FFFFFFFFFF', '0x7fffffffffffffff', '-1', ' 777777777777 ', 'zzzzzzzzzzzzzzz', '1 2');
  const position = (): string => g.pick(g.index(), '2^31', '2^32+1', '-2^40', '2^53').toString();
  return `return ${g.pick(
    `string.format("%s%%${directive}${g.pick(...'diouxXdd')}|%5.1f",${text(g)},${number(g)},${number(g)})`,
    `string.format("${directive}${g.pick(...'efgG')} %q",${number(g)},${text(g)})`,
    `{tostring(tonumber("${numeral}",${g.pick(2, 8, 10, 16, 36, 37)})),tostring(tonumber(${text(g)}))}`,
    `{tostring(${number(g)}),${number(g)}.."",redis.call("echo",${number(g)})}`,
    `{("abcdef"):sub(${position()},${position()}),("abcdef"):find("",${position()})}`,
    `{(${text(g)}):gsub(${quoted(g.pick('%d+', '(.)(.)', '[^%w]', '%b()', '(', '%'))},"<%0>",3)}`,
    `redis.sha1hex(${value(g)})`,
  )}`;
}

function failure(g: Dice): string {
  const statement = g.pick(
    `error(${g.pick(text(g), number(g), 'nil', 'true', `{err=${text(g)}}`)}${g.pick('', ',0')})`,
    `assert(false,${text(g)})`,
    ...['x=1', 'return y', 'redis.call=1', 'string.x=1', 'rawset(_G,"a",1)', 'setmetatable(cjson,{})'],
    ...['table.insert(math,1)', 'getmetatable("").__index=1', 'return os', 'return #nil', 'return {}<1'],
    ...['redis.setresp(4)', 'redis.log(9,"a")', 'redis.log(1)', 'redis.set_repl(9)', 'redis.sha1hex()'],
    ...['redis.call()', 'redis.call("nope")', 'redis.call("get")', 'redis.call("get",{})', 'redis.call("multi")'],
    ...['redis.call("eval","return",0)', 'coroutine.yield()', 'math.random(0)', 'loadstring("return (")()'],
  );
  return g.pick(
    `\n${statement}`,
    `return {pcall(function()\n${statement} end)}`,
    `coroutine.wrap(function() ${statement} end)()`,
  );
}

function command(g: Dice): string {
  const key = (type: string): string => quoted(g.key(type));
  const element = quoted(g.element());
  return g.pick(
    `"set",KEYS[1] or ${key('string')},ARGV[1] or ${number(g)}`,
    `"get",${key('string')}`,
    `"incrby",${key('string')},${g.index()}`,
    `"mget",${key('string')},${key('string')},unpack(KEYS)`,
    `"del",${quoted(g.anyKey())}`,
    `"type",${quoted(g.anyKey())}`,
    `"rpush",${key('list')},${text(g)},${number(g)}`,
    `"lmove",${key('list')},${key('list')},"left","right"`,
    `"lpop",${key('list')},2`,
    `"zadd",${key('zset')},${number(g)},${element}`,
    `"zrange",${key('zset')},0,-1,"withscores"`,
    `"zscore",${key('zset')},${element}`,
    `"hset",${key('hash')},${element},${text(g)}`,
    `"hmget",${key('hash')},${element},"a"`,
    `"xread","block",0,"streams",${key('stream')},"$"`,
    `"blpop",${key('list')},0`,
    `"select",${g.pick(0, 0, 1, 16)}`,
  );
}

function commands(g: Dice): string {
  const calls = g.many(1, 5, () => `r[#r+1]={redis.${g.pick('call', 'pcall', 'pcall')}(${command(g)})}`);
  return `local r={} ${g.pick('', '', 'redis.setresp(3)')}\n${calls.join('\n')} return r`;
}

/** The body of a script or a function, which has `KEYS` and `ARGV`. */
export function program(g: Dice): string {
  return g.pick<(g: Dice) => string>(
    ...[commands, commands, commands, cjson, cjson, cmsgpack, bit, struct, strings, failure],
    () => `${g.pick('', 'redis.setresp(3)')} return ${g.pick(value(g), tagged(g), `{${tagged(g)},KEYS,ARGV}`)}`,
    () => `math.randomseed(${g.int(-5, 500)}) return {math.random(100),math.random(-5,5),tostring(math.random())}`,
  )(g);
}
