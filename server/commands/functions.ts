import type { Records } from '../bitcask/records.ts';
import type { Keyspace } from '../keyspace/keyspace.ts';
import { RdbError } from '../rdb/errors.ts';
import { OPCODE } from '../rdb/format.ts';
import { type Input, resultOf } from '../rdb/input.ts';
import { writeLibraries } from '../rdb/write-file.ts';
import { type Reply, ReplyError } from '../resp/reply.ts';
import {
  countLibraries,
  deleteLibrary,
  flushLibraries,
  hasLibrary,
  type LibraryInfo,
  librarySource,
  listLibraries,
  ownerOf,
  putLibrary,
} from '../scripting/catalog.ts';
import { beginEdition, currentCatalog } from '../scripting/edition.ts';
import type { Engine } from '../scripting/engine.ts';
import { sha1Hex } from '../scripting/redis-library.ts';
import type { FunctionInfo } from '../scripting/registration.ts';
import { libraryName } from '../scripting/shebang.ts';
import { isWord, wordAmong } from './arguments.ts';
import { type DataCommand, defineCommands, replyHelp } from './command.ts';
import { checkExpansion, replyPayload, toPayload } from './dump.ts';
import { quotable, subcommandSyntaxError } from './errors.ts';
import { matchesGlob } from './glob.ts';
import { firstKeyOf, KILL, toInvocation, withReadOnlyForm } from './script-arguments.ts';
import type { ScriptDispatch } from './script-dispatch.ts';

interface Library extends LibraryInfo {
  readonly sha: string;
  readonly source: Buffer;
}

/** FCALL and FUNCTION. */
export function functionCommands(engine: Engine, dispatch: ScriptDispatch): DataCommand[] {
  const commands = defineCommands('scripting', [
    {
      name: 'function',
      arity: -2,
      flags: [],
      summary: 'Manages the libraries of Lua functions.',
      subcommands: [
        {
          name: 'load',
          arity: -3,
          flags: ['write', 'denyoom', 'noscript'],
          reach: 'all',
          summary: 'Stores a library on every member, and returns its name.',
          run: (keyspace, args, reply) => reply.bulk(load(engine, keyspace, args)),
        },
        {
          name: 'delete',
          arity: 3,
          flags: ['write', 'noscript'],
          reach: 'all',
          summary: 'Deletes a library and its functions.',
          run({ scope }, args, reply) {
            if (!deleteLibrary(scope.sharedRecords(), args[2].toString('latin1'))) {
              throw new ReplyError('ERR Library not found');
            }
            beginEdition(scope);
            reply.ok();
          },
        },
        {
          name: 'flush',
          arity: -2,
          flags: ['write', 'noscript'],
          reach: 'all',
          summary: 'Deletes all libraries.',
          run({ scope }, args, reply) {
            if (args.length > 3) throw subcommandSyntaxError(args);
            if (args.length === 3 && wordAmong(args[2], ['SYNC', 'ASYNC']) === undefined) {
              throw new ReplyError('ERR FUNCTION FLUSH only supports SYNC|ASYNC option');
            }
            flushLibraries(scope.sharedRecords());
            beginEdition(scope);
            reply.ok();
          },
        },
        {
          name: 'dump',
          arity: 2,
          flags: ['noscript'],
          reach: 'shared',
          summary: 'Gives all libraries as a payload for FUNCTION RESTORE.',
          run: ({ scope }, _args, reply) =>
            replyPayload(reply, scope.limits, (output) => writeLibraries(output, scope.sharedRecords())),
        },
        {
          name: 'restore',
          arity: -3,
          flags: ['write', 'denyoom', 'noscript'],
          reach: 'all',
          summary: 'Stores all the libraries of a payload, or none.',
          run(keyspace, args, reply) {
            restore(engine, keyspace, args);
            reply.ok();
          },
        },
        {
          name: 'list',
          arity: -2,
          flags: ['noscript'],
          reach: 'shared',
          summary: 'Describes the libraries and their functions.',
          run: ({ scope }, args, reply) => list(scope.sharedRecords(), args, reply),
        },
        {
          name: 'stats',
          arity: 2,
          flags: ['noscript', 'allow_busy'],
          reach: 'shared',
          summary: 'Counts the libraries and the functions.',
          run: ({ scope }, _args, reply) => stats(scope.sharedRecords(), reply),
        },
        KILL,
        {
          name: 'help',
          arity: 2,
          flags: ['loading', 'stale'],
          summary: 'Lists the subcommands.',
          run: (_keyspace, _args, reply): void => replyHelp(commands[0], reply),
        },
      ],
    },
    ...withReadOnlyForm('fcall', 'Runs a Lua function atomically.', (keyspace, args, reply, readOnly) => {
      const key = args[1].toString('latin1').toLowerCase();
      const records = currentCatalog(keyspace.scope, firstKeyOf(args));
      const owner = ownerOf(records, key);
      if (owner === undefined) throw new ReplyError('ERR Function not found');
      const invocation = toInvocation(args, reply, readOnly, 'ERR Bad number of keys provided');
      dispatch.run(keyspace, engine, (interpreter) => {
        if (!interpreter.hasLibrary(owner.sha)) interpreter.addLibrary(owner.sha, librarySource(records, owner.name));
        interpreter.runFunction(owner.sha, key, invocation);
      });
    }),
  ]);
  return commands;
}

function load(engine: Engine, keyspace: Keyspace, args: readonly Buffer[]): string {
  const records = keyspace.scope.sharedRecords();
  const options = args.slice(2, -1);
  const unknown = options.find((option) => !isWord(option, 'REPLACE'));
  if (unknown !== undefined) throw new ReplyError(`ERR Unknown option given: ${quotable(unknown)}`);
  const source = args[args.length - 1];
  const name = libraryName(source);
  if (options.length === 0 && hasLibrary(records, name)) throw new ReplyError(`ERR Library '${name}' already exists`);
  const library = compile(engine, keyspace, name, source);
  checkNames(library, (key) => ownerOf(records, key)?.name);
  putLibrary(records, library, library.sha, source);
  beginEdition(keyspace.scope);
  return name;
}

function compile(engine: Engine, keyspace: Keyspace, name: string, source: Buffer): Library {
  const sha = sha1Hex(source);
  const functions = engine.run(keyspace.attempts, (interpreter) => {
    if (!interpreter.hasLibrary(sha)) interpreter.addLibrary(sha, source);
    return interpreter.loadLibrary(sha);
  });
  if (functions.length === 0) throw new ReplyError('ERR No functions registered');
  return { name, functions, sha, source };
}

/** `ownerByKey` gives the library that has a function, by the function's name in lower case. */
function checkNames({ name, functions }: Library, ownerByKey: (key: string) => string | undefined): void {
  const taken = functions.find((info) => (ownerByKey(info.name.toLowerCase()) ?? name) !== name);
  if (taken !== undefined) throw new ReplyError(`ERR Function ${taken.name} already exists`);
}

function restore(engine: Engine, keyspace: Keyspace, args: readonly Buffer[]): void {
  if (args.length > 4) throw subcommandSyntaxError(args);
  const policy = args.length === 3 ? 'APPEND' : wordAmong(args[3], ['FLUSH', 'APPEND', 'REPLACE']);
  if (policy === undefined) {
    throw new ReplyError('ERR Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.');
  }
  const records = keyspace.scope.sharedRecords();
  const libraries = compilePayload(engine, keyspace, toPayload(args[2], keyspace.scope.limits));
  if (policy === 'FLUSH') flushLibraries(records);
  const existing = [...libraries.keys()].find((name) => hasLibrary(records, name));
  if (existing !== undefined && policy === 'APPEND') throw new ReplyError(`ERR Library ${existing} already exists`);
  for (const library of libraries.values()) {
    checkNames(library, (key) => {
      const owner = ownerOf(records, key)?.name;
      return owner !== undefined && libraries.has(owner) ? undefined : owner;
    });
  }
  // A function may move from one library to another, so all the old ones go first.
  for (const name of libraries.keys()) deleteLibrary(records, name);
  for (const library of libraries.values()) putLibrary(records, library, library.sha, library.source);
  beginEdition(keyspace.scope);
}

/** The libraries by their names. They do not clash with each other. */
function compilePayload(engine: Engine, keyspace: Keyspace, input: Input): Map<string, Library> {
  const libraries = new Map<string, Library>();
  const owners = new Map<string, string>();
  for (let sizeBytes = 0; input.rest.length > 0;) {
    const source = nextSource(input);
    checkExpansion((sizeBytes += source.length), keyspace.scope.limits);
    const name = libraryName(source);
    if (libraries.has(name)) throw new ReplyError(`ERR Library '${name}' already exists`);
    const library = compile(engine, keyspace, name, source);
    checkNames(library, (key) => owners.get(key));
    for (const info of library.functions) owners.set(info.name.toLowerCase(), name);
    libraries.set(name, library);
  }
  return libraries;
}

function nextSource(input: Input): Buffer {
  if (resultOf(input.byte()) !== OPCODE.library) throw new ReplyError('ERR given type is not a function');
  try {
    return resultOf(input.string());
  } catch (thrown) {
    throw thrown instanceof RdbError ? new ReplyError('ERR Failed loading library payload') : thrown;
  }
}

function list(records: Records, args: readonly Buffer[], reply: Reply): void {
  let withCode = false;
  let pattern: Buffer | undefined;
  for (let i = 2; i < args.length; i++) {
    if (!withCode && isWord(args[i], 'WITHCODE')) {
      withCode = true;
    } else if (pattern === undefined && isWord(args[i], 'LIBRARYNAME')) {
      if (++i === args.length) throw new ReplyError('ERR library name argument was not given');
      pattern = lowerCase(args[i].toString('latin1'));
    } else {
      throw new ReplyError(`ERR Unknown argument ${quotable(args[i])}`);
    }
  }

  const libraries = listLibraries(records).filter(
    ({ name }) => pattern === undefined || matchesGlob(pattern, lowerCase(name)),
  );
  reply.array(libraries.length);
  for (const { name, functions } of libraries) {
    reply.map(withCode ? 4 : 3);
    for (const text of ['library_name', name, 'engine', 'LUA', 'functions']) reply.bulk(text);
    reply.array(functions.length);
    for (const info of functions) describe(info, reply);
    if (withCode) {
      reply.bulk('library_code');
      reply.bulk(librarySource(records, name));
    }
  }
}

function lowerCase(text: string): Buffer {
  return Buffer.from(text.toLowerCase(), 'latin1');
}

function describe({ name, description, flags }: FunctionInfo, reply: Reply): void {
  reply.map(3);
  for (const text of ['name', name, 'description']) reply.bulk(text);
  if (description === undefined) reply.null();
  else reply.bulk(description);
  reply.bulk('flags');
  reply.set(flags.length);
  for (const flag of flags) reply.simple(flag);
}

function stats(records: Records, reply: Reply): void {
  const { libraries, functions } = countLibraries(records);
  reply.map(2);
  reply.bulk('running_script');
  reply.null();
  reply.bulk('engines');
  reply.map(1);
  reply.bulk('LUA');
  reply.map(2);
  reply.bulk('libraries_count');
  reply.integer(libraries);
  reply.bulk('functions_count');
  reply.integer(functions);
}
