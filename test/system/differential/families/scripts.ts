import { createHash } from 'node:crypto';
import type { Args, Dice } from '../dice.ts';
import type { Family } from '../family.ts';
import { type Frame, isAggregate } from '../frame.ts';
import { program } from '../lua-programs.ts';

const sha1 = (source: string): string => createHash('sha1').update(source, 'latin1').digest('hex');

const KNOWN_SCRIPTS = ['return ARGV', 'return redis.call("incr",KEYS[1])', '#!lua flags=no-writes\nreturn #KEYS'];
// prettier-ignore
const SHEBANGS = [
  '#!lua\n', '#!lua flags=no-writes\n', '#!lua flags=allow-oom,allow-stale flags=\n', '#!lua flags=fast\n', '#!js\n',
  '#!lua name=a\n', '#!lua "\n',
];
const LIBRARIES = ['one', 'two', 'One'];
const FUNCTIONS = ['f', 'g', 'h'];

function script(g: Dice): string {
  if (g.chance(0.1)) return g.pick(...KNOWN_SCRIPTS, 'return (', '\x1bLuaQ', '#!lua');
  return (g.chance(0.15) ? g.pick(...SHEBANGS) : '') + program(g);
}

const knownSha = (g: Dice): string => sha1(g.pick(...KNOWN_SCRIPTS));
const keysAndArguments = (g: Dice): Args => [g.countedKeys(0, 2), g.many(0, 2, () => g.value())];
const functionName = (g: Dice): string => g.pick(...FUNCTIONS, 'F', 'own1');
const flushMode = (g: Dice): Args => g.maybe(g.pick('SYNC', 'ASYNC'));

function registration(g: Dice, name: string): string {
  const callback = `function(KEYS,ARGV) ${program(g)} end`;
  const flags = g.pick('', '"no-writes"', '"NO-WRITES","allow-stale"', '"no-cluster"');
  return g.chance(0.5)
    ? `redis.register_function("${name}",${callback})`
    : `redis.register_function{function_name="${name}",callback=${callback},flags={${flags}},description="\\255"}`;
}

function library(g: Dice): string {
  const name = g.pick(...LIBRARIES);
  const header = g.chance(0.9) ? `#!lua name=${name}` : g.pick('', '#!lua', '#!LUA NAME=a-b', '#!js name=a', '#!lua x');
  const mistake = g.pick(
    ...['return (', 'x=1', 'redis.call("ping")', 'local r=math.random', 'redis.register_function()', ''],
    ...['redis.register_function("a-b",function() end)', 'redis.register_function{function_name="z"}'],
    ...['redis.register_function{flags={"fast"}}', 'redis.register_function{1}', 'redis.register_function("z",1)'],
  );
  // Only the first name can clash with another library's. Of two clashes Redis reports either.
  const names = [g.pick(...FUNCTIONS), `own${LIBRARIES.indexOf(name)}`];
  const registrations = [names[0], ...g.many(0, 1, () => g.pick(...names))].map((each) => registration(g, each));
  return `${header}\n${g.chance(0.85) ? registrations.join('\n') : mistake}`;
}

/** Libraries, and the functions in each, come in the order of a hash table. */
function sorted(frame: Frame, depth = 0): string {
  if (!isAggregate(frame)) return frame.raw;
  const items = frame.items.map((item) => sorted(item, depth + 1));
  return frame.type + frame.text + (depth === 0 || depth === 2 ? items.sort() : items).join('');
}

export default {
  keyType: 'string',
  commands: {
    EVAL: { args: (g) => [g.fixed(script(g)), keysAndArguments(g)], weight: 20 },
    EVAL_RO: { args: (g) => [g.fixed(script(g)), keysAndArguments(g)], weight: 2 },
    EVALSHA: (g) => [knownSha(g), keysAndArguments(g)],
    EVALSHA_RO: (g) => [knownSha(g).toUpperCase(), keysAndArguments(g)],
    'SCRIPT LOAD': (g) => g.pick(...KNOWN_SCRIPTS, script(g)),
    'SCRIPT EXISTS': (g) => g.many(1, 3, () => knownSha(g)),
    'SCRIPT FLUSH': { args: flushMode, weight: 0.2 },
    'SCRIPT KILL': { args: () => [], weight: 0.1, alwaysFails: true },
    FCALL: { args: (g) => [functionName(g), keysAndArguments(g)], weight: 2 },
    FCALL_RO: (g) => [functionName(g), keysAndArguments(g)],
    'FUNCTION LOAD': { args: (g) => [g.chance(0.7) && 'REPLACE', g.fixed(library(g))], weight: 3 },
    'FUNCTION LIST': {
      args: (g) => g.options('WITHCODE', ['LIBRARYNAME', g.pick('o*', 'T??', 'x')]),
      relax: { agree: (redis, firkin) => sorted(redis) === sorted(firkin) },
    },
    'FUNCTION DELETE': (g) => g.pick(...LIBRARIES),
    'FUNCTION FLUSH': { args: flushMode, weight: 0.2 },
    'FUNCTION STATS': { args: () => [], weight: 0.3 },
    'FUNCTION KILL': { args: () => [], weight: 0.1, alwaysFails: true },
  },
  exempt: {
    'SCRIPT DEBUG': 'Firkin has no debugger, and Redis refuses even NO in a pipeline. See commands/scripts.test.ts.',
  },
  sequences: {
    'a loaded script runs until it is flushed'(g) {
      const source = script(g);
      const call = ['EVALSHA', sha1(source), keysAndArguments(g)];
      return [[g.pick(['SCRIPT', 'LOAD', source], ['EVAL', source, 0])], call, ['SCRIPT', 'FLUSH'], call];
    },
    'a replaced function runs at once'(g) {
      const load = (): Args => ['FUNCTION', 'LOAD', 'REPLACE', `#!lua name=own\n${registration(g, 'own')}`];
      const call = [g.pick('FCALL', 'FCALL_RO'), 'own', keysAndArguments(g)];
      return [load(), call, load(), call];
    },
  },
} satisfies Family;
