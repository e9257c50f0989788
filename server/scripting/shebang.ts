import { splitInline } from '../resp/inline.ts';
import { ReplyError } from '../resp/reply.ts';

/** The flags of a script or a function, in the order in which FUNCTION LIST gives them. Only the first has an effect. */
export const SCRIPT_FLAGS = ['no-writes', 'allow-oom', 'allow-stale', 'no-cluster', 'allow-cross-slot-keys'] as const;
export type ScriptFlag = (typeof SCRIPT_FLAGS)[number];

export const BAD_NAME =
  'Library names can only contain letters, numbers, or underscores(_) and must be at least one character long';

export function isValidName(name: string): boolean {
  return /^\w+$/.test(name);
}

/** The code after a shebang. It keeps the line break, so that errors count lines as the author does. */
export function codeOf(source: Buffer): Buffer {
  return hasShebang(source) ? source.subarray(source.indexOf('\n')) : source;
}

/** The flags that a script declares, or undefined if it has no shebang. */
export function scriptFlags(source: Buffer): ScriptFlag[] | undefined {
  if (!hasShebang(source)) return undefined;
  const [engine, ...options] = wordsOf(source, 'ERR Invalid script shebang', 'ERR Invalid engine in script shebang');
  if (engine !== '#!lua') throw new ReplyError(`ERR Unexpected engine in script shebang: ${engine}`);
  return options.flatMap((option) => {
    if (!option.startsWith('flags=')) throw new ReplyError(`ERR Unknown lua shebang option: ${option}`);
    const names = option.slice('flags='.length);
    return (names === '' ? [] : names.split(',')).map((name) => {
      const flag = SCRIPT_FLAGS.find((known) => known === name);
      if (flag === undefined) throw new ReplyError(`ERR Unexpected flag in script shebang: ${name}`);
      return flag;
    });
  });
}

/** The name that a function library declares. */
export function libraryName(source: Buffer): string {
  if (!hasShebang(source)) throw new ReplyError('ERR Missing library metadata');
  const [engine, ...options] = wordsOf(source, 'ERR Invalid library metadata', 'ERR Invalid library metadata');
  let name: string | undefined;
  for (const option of options) {
    if (!/^name=/i.test(option)) throw new ReplyError(`ERR Invalid metadata value given: ${option}`);
    if (name !== undefined) throw new ReplyError('ERR Invalid metadata value, name argument was given multiple times');
    name = option.slice('name='.length);
  }
  if (name === undefined) throw new ReplyError('ERR Library name was not given');
  if (!isValidName(name)) throw new ReplyError(`ERR ${BAD_NAME}`);
  if (engine.toLowerCase() !== '#!lua') throw new ReplyError(`ERR Engine '${engine.slice(2)}' not found`);
  return name;
}

function hasShebang(source: Buffer): boolean {
  return source.toString('latin1', 0, 2) === '#!';
}

function wordsOf(source: Buffer, unendedError: string, misquotedError: string): string[] {
  const end = source.indexOf('\n');
  if (end < 0 || source.subarray(0, end).includes(0)) throw new ReplyError(unendedError);
  const words = splitInline(source.subarray(0, end));
  if (words === undefined) throw new ReplyError(misquotedError);
  return words.map((word) => word.toString('latin1'));
}
