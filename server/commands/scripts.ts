import { ReplyError } from '../resp/reply.ts';
import { flushScripts, hasScript, pinScript, rememberScript, scriptSource, SHA_LENGTH } from '../scripting/catalog.ts';
import { beginEdition, currentCatalog } from '../scripting/edition.ts';
import type { Engine } from '../scripting/engine.ts';
import { sha1Hex } from '../scripting/redis-library.ts';
import { isWord, wordAmong } from './arguments.ts';
import { type DataCommand, defineCommands, replyHelp } from './command.ts';
import { firstKeyOf, KILL, toInvocation, withReadOnlyForm } from './script-arguments.ts';
import type { ScriptDispatch } from './script-dispatch.ts';

const NO_SCRIPT = 'NOSCRIPT No matching script. Please use EVAL.';

/**
 * EVAL, EVALSHA and SCRIPT. Scripts are looked up in this member's replica first, so that running a known one involves
 * no shard but those of its keys.
 */
export function scriptCommands(engine: Engine, dispatch: ScriptDispatch): DataCommand[] {
  const [container] = defineCommands('scripting', [
    {
      name: 'script',
      arity: -2,
      flags: [],
      summary: 'Manages the stored Lua scripts.',
      subcommands: [
        {
          name: 'load',
          arity: 3,
          flags: ['noscript', 'stale'],
          reach: 'shared',
          summary: 'Stores a script on every member, and returns its SHA-1.',
          differs: 'Scripts are durable: they survive a restart and a failover.',
          run({ scope, attempts }, args, reply) {
            const records = scope.sharedRecords();
            const sha = sha1Hex(args[2]);
            engine.run(attempts, (interpreter) => {
              if (!interpreter.hasScript(sha)) interpreter.addScript(sha, args[2]);
            });
            pinScript(records, sha, args[2]);
            reply.bulk(sha);
          },
        },
        {
          name: 'exists',
          arity: -3,
          flags: ['noscript'],
          reach: 'shared',
          summary: 'Says of each SHA-1 whether its script is stored.',
          run({ scope }, args, reply) {
            const records = scope.sharedRecords();
            reply.array(args.length - 2);
            for (const arg of args.slice(2)) {
              reply.integer(Number(arg.length === SHA_LENGTH && hasScript(records, toSha(arg))));
            }
          },
        },
        {
          name: 'flush',
          arity: -2,
          flags: ['noscript'],
          reach: 'all',
          summary: 'Forgets all scripts.',
          run({ scope }, args, reply) {
            if (args.length > 3 || (args.length === 3 && wordAmong(args[2], ['SYNC', 'ASYNC']) === undefined)) {
              throw new ReplyError('ERR SCRIPT FLUSH only support SYNC|ASYNC option');
            }
            flushScripts(scope.sharedRecords());
            beginEdition(scope);
            reply.ok();
          },
        },
        {
          name: 'debug',
          arity: 3,
          flags: ['noscript'],
          summary: 'Accepts NO, since there is no debugger.',
          differs: 'YES and SYNC are refused: a paused script would stop the member.',
          run(_keyspace, args, reply) {
            if (isWord(args[2], 'NO')) return reply.ok();
            const known = wordAmong(args[2], ['YES', 'SYNC']) !== undefined;
            throw new ReplyError(known ? 'ERR Firkin has no Lua debugger' : 'ERR Use SCRIPT DEBUG YES/SYNC/NO');
          },
        },
        KILL,
        {
          name: 'help',
          arity: 2,
          flags: ['loading', 'stale'],
          summary: 'Lists the subcommands.',
          run: (_keyspace, _args, reply): void => replyHelp(container, reply),
        },
      ],
    },
  ]);

  return [
    container,
    ...defineCommands('scripting', [
      ...withReadOnlyForm('eval', 'Runs a Lua script atomically.', (keyspace, args, reply, readOnly) => {
        const { scope } = keyspace;
        const invocation = toInvocation(args, reply, readOnly);
        const sha = sha1Hex(args[1]);
        dispatch.run(keyspace, engine, (interpreter) => {
          if (!interpreter.hasScript(sha)) interpreter.addScript(sha, args[1]);
          if (!scope.stale && !hasScript(currentCatalog(scope, firstKeyOf(args)), sha)) {
            rememberScript(scope.sharedRecords(), sha, args[1]);
          }
          interpreter.runScript(sha, invocation);
        });
      }),
      ...withReadOnlyForm('evalsha', 'Runs a stored Lua script atomically.', (keyspace, args, reply, readOnly) => {
        if (args[1].length !== SHA_LENGTH) throw new ReplyError(NO_SCRIPT);
        const invocation = toInvocation(args, reply, readOnly);
        const sha = toSha(args[1]);
        let records = currentCatalog(keyspace.scope, firstKeyOf(args));
        if (!hasScript(records, sha)) {
          records = keyspace.scope.sharedRecords();
          if (!hasScript(records, sha)) throw new ReplyError(NO_SCRIPT);
        }
        dispatch.run(keyspace, engine, (interpreter) => {
          if (!interpreter.hasScript(sha)) interpreter.addScript(sha, scriptSource(records, sha));
          interpreter.runScript(sha, invocation);
        });
      }),
    ]),
  ];
}

function toSha(arg: Buffer): string {
  return arg.toString('latin1').toLowerCase();
}
