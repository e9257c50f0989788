import type { Reply } from './reply.ts';

/** A set of simple strings, such as flags. */
export class Words {
  readonly words: readonly string[];

  constructor(words: readonly string[]) {
    this.words = words;
  }
}

/** An object is a map, whose names must not look like numbers. A number is an integer. A function writes a value itself. */
export type Value =
  | Buffer
  | string
  | number
  | bigint
  | undefined
  | Words
  | ((reply: Reply) => void)
  | Value[]
  | Set<Value>
  | { readonly [name: string]: Value };

/** Replies with a whole structure at once. It allocates, so it is for commands that describe things. */
export function replyValue(reply: Reply, value: Value): void {
  if (value === undefined) {
    reply.null();
  } else if (typeof value === 'string' || Buffer.isBuffer(value)) {
    reply.bulk(value);
  } else if (typeof value === 'function') {
    value(reply);
  } else if (typeof value !== 'object') {
    reply.integer(value);
  } else if (value instanceof Words) {
    reply.set(value.words.length);
    for (const word of value.words) reply.simple(word);
  } else if (Array.isArray(value) || value instanceof Set) {
    if (Array.isArray(value)) reply.array(value.length);
    else reply.set(value.size);
    for (const item of value) replyValue(reply, item);
  } else {
    const entries = Object.entries(value);
    reply.map(entries.length);
    for (const [name, item] of entries) {
      reply.bulk(name);
      replyValue(reply, item);
    }
  }
}
