import { ABSENT, NEVER, VALUE_KIND } from '../bitcask/records.ts';
import type { Records } from '../bitcask/records.ts';
import type { Scope } from '../cluster/scope.ts';
import { SETTINGS_SPACE } from './layout.ts';

/** The classes of event, by their letters in `notify-keyspace-events`. */
const CLASS_LETTERS = {
  generic: 'g',
  string: '$',
  list: 'l',
  set: 's',
  hash: 'h',
  zset: 'z',
  expired: 'x',
  stream: 't',
  miss: 'm',
  new: 'n',
} as const;
export type EventClass = keyof typeof CLASS_LETTERS;

/** What `A` stands for. */
const ALL_LETTERS = 'g$lshzxetd';
const SETTING_KEY = Buffer.from('notify-keyspace-events');

/** A value of `notify-keyspace-events` as CONFIG GET spells it, or `undefined` if it has an unknown letter. */
export function canonicalEvents(letters: string): string | undefined {
  const chosen = new Set(letters.replaceAll('A', ALL_LETTERS));
  const among = (order: string): string => Array.from(order, (letter) => (chosen.has(letter) ? letter : '')).join('');
  if (among(`${ALL_LETTERS}nKEm`).length < chosen.size) return undefined;
  return (among(ALL_LETTERS) === ALL_LETTERS ? 'A' : among(`${ALL_LETTERS}n`)) + among('KEm');
}

/** The value of `notify-keyspace-events` in a replica of shard 0. */
export function eventsSetting(shared: Records): string {
  return canonicalEvents(readLetters(shared)) ?? '';
}

/** Keyspace notifications. Their setting is cluster-wide state, so that it holds whichever member runs a command. */
export class Notifications {
  readonly #scope: Scope;
  #shared: Records | undefined;
  #revision = 0;
  /** The setting as of `#revision` of `#shared`, with `A` spelled out. */
  #letters = '';

  constructor(scope: Scope) {
    this.#scope = scope;
  }

  /** Sets `notify-keyspace-events` to letters that `canonicalEvents` accepts. */
  configure(letters: string): void {
    const shared = this.#scope.sharedRecords();
    const spelledOut = [...new Set(letters.replaceAll('A', ALL_LETTERS))].join('');
    if (spelledOut === readLetters(shared)) return;
    shared.put(SETTINGS_SPACE, SETTING_KEY, VALUE_KIND, Buffer.from(spelledOut, 'latin1'), NEVER);
  }

  send(publisher: Pick<Scope, 'publish'>, eventClass: EventClass, event: string, key: Buffer, db: number): void {
    const letters = this.#currentLetters();
    if (letters === '' || !letters.includes(CLASS_LETTERS[eventClass])) return;
    if (letters.includes('K')) {
      publisher.publish(Buffer.concat([Buffer.from(`__keyspace@${db}__:`), key]), Buffer.from(event), false);
    }
    if (letters.includes('E')) publisher.publish(Buffer.from(`__keyevent@${db}__:${event}`), key, false);
  }

  #currentLetters(): string {
    const shared = this.#scope.peekSharedRecords();
    const revision = shared.revision(SETTINGS_SPACE);
    if (shared !== this.#shared || revision !== this.#revision) {
      this.#letters = readLetters(shared);
      this.#shared = shared;
      this.#revision = revision;
    }
    return this.#letters;
  }
}

function readLetters(shared: Records): string {
  const ref = shared.find(SETTINGS_SPACE, SETTING_KEY);
  return ref === ABSENT ? '' : shared.valueOf(ref).toString('latin1');
}
