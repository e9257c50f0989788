import { type Args, type Dice, EDGE_FLOATS, EDGE_INTEGERS, EDGE_STRINGS, Fixed } from './dice.ts';

type Word = string | Fixed;

function flatten(args: Args): Word[] {
  if (args === undefined || args === false) return [];
  if (Array.isArray(args)) return args.flatMap(flatten);
  return [args instanceof Fixed ? args : String(args)];
}

const textOf = (word: Word): string => (word instanceof Fixed ? word.text : word);

export function plain(args: Args): string[] {
  return flatten(args).map(textOf);
}

/** Spoils about one command in five as a careless client might, and varies the case of names and keywords. */
export function mutate(g: Dice, name: string, args: Args): string[] {
  const words = flatten(args);
  if (g.chance(0.2)) spoil(g, words);
  return [...name.split(' '), ...words].map((word) => (word instanceof Fixed ? word.text : recase(g, word)));
}

function spoil(g: Dice, words: Word[]): void {
  const at = g.int(0, Math.max(0, words.length - 1));
  const replace = (choices: readonly string[]): void => {
    if (typeof words[at] === 'string') words[at] = g.pick(...choices);
  };
  g.pick(
    () => void words.splice(at),
    () => void words.splice(at, 1),
    () => void words.push(g.pick('extra', '1', g.anyKey())),
    () => void words.push(...words.slice(-g.int(1, 2))),
    () => replace(g.pool),
    () => replace(EDGE_INTEGERS),
    () => replace(EDGE_INTEGERS),
    () => replace(EDGE_FLOATS),
    () => replace(EDGE_STRINGS),
  )();
}

function recase(g: Dice, word: string): string {
  if (!/^[A-Z][A-Z_-]+$/.test(word) || g.chance(0.6)) return word;
  if (g.chance(0.5)) return word.toLowerCase();
  return word.replace(/./g, (letter) => (g.chance(0.5) ? letter.toLowerCase() : letter));
}
