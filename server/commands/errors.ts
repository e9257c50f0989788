import { ReplyError } from '../resp/reply.ts';

export const NOT_AN_INTEGER = 'ERR value is not an integer or out of range';
export const NOT_A_FLOAT = 'ERR value is not a valid float';

export function syntaxError(): ReplyError {
  return new ReplyError('ERR syntax error');
}

export function noSuchKeyError(): ReplyError {
  return new ReplyError('ERR no such key');
}

export function overflowError(): ReplyError {
  return new ReplyError('ERR increment or decrement would overflow');
}

/** `name` is the command's name in the table. */
export function arityError(name: string): ReplyError {
  return new ReplyError(`ERR wrong number of arguments for '${name}' command`);
}

/** For a known subcommand whose options make no sense. */
export function subcommandSyntaxError(args: readonly Buffer[]): ReplyError {
  const container = quotable(args[0]).toUpperCase();
  return new ReplyError(
    `ERR unknown subcommand or wrong number of arguments for '${quotable(args[1], 128)}'. Try ${container} HELP.`,
  );
}

/** An argument as Redis quotes it in an error: up to its first zero byte, and at most `limitBytes` long. */
export function quotable(arg: Buffer, limitBytes: number = arg.length): string {
  const zero = arg.indexOf(0);
  return arg.toString('latin1', 0, zero < 0 ? limitBytes : Math.min(zero, limitBytes));
}
