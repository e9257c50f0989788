/** The language of ACL SETUSER. */
import { CATEGORIES } from '../commands/command.ts';
import { splitInline } from '../resp/inline.ts';
import { ReplyError } from '../resp/reply.ts';
import { hashPassword } from './passwords.ts';
import { emptySelector, type SelectorRules, type UserRules } from './rules.ts';
import { containerOf, lowerCase, type Vocabulary } from './vocabulary.ts';

const SYNTAX = 'Syntax error';
const UNKNOWN_NAME = 'Unknown command or category name in ACL';
const NO_SUCH_PASSWORD = 'The password you are trying to remove from the user does not exist';
const BAD_HASH = 'The password hash must be exactly 64 characters and contain only lowercase hexadecimal characters';

const ALIASES = new Map([
  ['allkeys', '~*'],
  ['allchannels', '&*'],
  ['allcommands', '+@all'],
  ['nocommands', '-@all'],
]);
const RESET = ['resetpass', 'resetkeys', 'resetchannels', 'off', 'sanitize-payload', 'clearselectors', '-@all'];

/** Why one modifier is refused. */
class BadModifier extends Error {}

/** Names and patterns have none, so that a line of ACL LIST can be split into its rules again. */
export function hasSpace(text: string): boolean {
  return /[ \t-\r]/.test(text) || text.includes('\0');
}

/** Changes `user` in place. It throws `ReplyError` at the first bad modifier, and `user` is then of no use. */
export function applyModifiers(user: UserRules, modifiers: readonly string[], vocabulary: Vocabulary): void {
  for (const modifier of joinSelectors(modifiers)) {
    try {
      modifyUser(user, modifier, vocabulary);
    } catch (thrown) {
      if (!(thrown instanceof BadModifier)) throw thrown;
      throw new ReplyError(`ERR Error in ACL SETUSER modifier '${shown(modifier)}': ${thrown.message}`);
    }
  }
}

/** Errors end up in the logs of applications, so they repeat no password. */
function shown(modifier: string): string {
  return modifier.split('\0', 1)[0].replace(/(^|[\s("'])([<>]).*/s, '$1$2(redacted)');
}

/** A selector may come as one argument or as several. */
function joinSelectors(modifiers: readonly string[]): string[] {
  const joined: string[] = [];
  let open: string[] = [];
  for (const modifier of modifiers) {
    open.push(modifier);
    if (open[0].startsWith('(') && !modifier.endsWith(')')) continue;
    joined.push(open.join(' '));
    open = [];
  }
  if (open.length === 0) return joined;
  throw new ReplyError(`ERR Unmatched parenthesis in acl selector starting at '${shown(open[0])}'.`);
}

function modifyUser(user: UserRules, modifier: string, vocabulary: Vocabulary): void {
  const word = lowerCase(modifier);
  if (word === 'on' || word === 'off') {
    user.enabled = word === 'on';
  } else if (word === 'nopass' || word === 'resetpass') {
    user.noPassword = word === 'nopass';
    user.hashes = [];
  } else if (word === 'sanitize-payload' || word === 'skip-sanitize-payload') {
    user.payloadFlag = word;
  } else if (word === 'clearselectors') {
    user.selectors.length = 1;
  } else if (word === 'reset') {
    for (const step of RESET) modifyUser(user, step, vocabulary);
  } else if (/^[>#<!]/.test(modifier)) {
    modifyPasswords(user, modifier[0], modifier.slice(1));
  } else if (modifier.startsWith('(')) {
    user.selectors.push(toSelector(modifier.slice(1, -1), vocabulary));
  } else if (modifier !== '') {
    modifySelector(user.selectors[0], modifier, vocabulary);
  }
}

function modifyPasswords(user: UserRules, sign: string, text: string): void {
  const hash = sign === '>' || sign === '<' ? hashPassword(Buffer.from(text, 'latin1')) : text;
  if (!/^[0-9a-f]{64}$/.test(hash)) throw new BadModifier(BAD_HASH);
  const at = user.hashes.indexOf(hash);
  if (sign === '<' || sign === '!') {
    if (at < 0) throw new BadModifier(NO_SUCH_PASSWORD);
    user.hashes.splice(at, 1);
  } else {
    if (at < 0) user.hashes.push(hash);
    user.noPassword = false;
  }
}

function toSelector(text: string, vocabulary: Vocabulary): SelectorRules {
  const modifiers = splitInline(Buffer.from(text, 'latin1'));
  if (modifiers === undefined) throw new BadModifier(SYNTAX);
  const selector = emptySelector();
  for (const modifier of modifiers) modifySelector(selector, modifier.toString('latin1'), vocabulary);
  return selector;
}

function modifySelector(selector: SelectorRules, given: string, vocabulary: Vocabulary): void {
  const word = lowerCase(given);
  const modifier = ALIASES.get(word) ?? given;
  if (word === 'resetkeys') selector.keys = [];
  else if (word === 'resetchannels') selector.channels = [];
  else if (modifier === '~*') selector.keys = 'all';
  else if (modifier === '&*') selector.channels = 'all';
  else if (/^[~%]/.test(modifier)) addKeyPattern(selector, modifier);
  else if (modifier.startsWith('&')) addChannelPattern(selector, modifier.slice(1));
  else if (/^[+-]/.test(modifier)) addCommandRule(selector, toCommandRule(modifier, vocabulary));
  else throw new BadModifier(SYNTAX);
}

function afterAll(things: 'keys' | 'channels', list: string): BadModifier {
  return new BadModifier(
    `Adding a pattern after the * pattern (or the 'all${things}' flag) is not valid and does not have any effect. ` +
      `Try 'reset${things}' to start with an empty list of ${list}`,
  );
}

function addKeyPattern({ keys }: SelectorRules, modifier: string): void {
  if (keys === 'all') throw afterAll('keys', 'patterns');
  const match = /^(?:%([RW]+)(?:~|$)|~)(.*)$/is.exec(modifier);
  if (match === null || hasSpace(modifier)) throw new BadModifier(SYNTAX);
  const [rights, pattern] = [lowerCase(match[1] ?? 'rw'), match[2]];
  let rule = keys.find((known) => known.pattern === pattern);
  if (rule === undefined) keys.push((rule = { pattern, read: false, write: false }));
  rule.read ||= rights.includes('r');
  rule.write ||= rights.includes('w');
}

function addChannelPattern({ channels }: SelectorRules, pattern: string): void {
  if (channels === 'all') throw afterAll('channels', 'channels');
  if (hasSpace(pattern)) throw new BadModifier(SYNTAX);
  if (!channels.includes(pattern)) channels.push(pattern);
}

/** Checks the name, and gives the rule in lower case, but for a first argument. */
function toCommandRule(modifier: string, vocabulary: Vocabulary): string {
  const rule = lowerCase(modifier);
  const bar = rule.startsWith('+') && rule[1] !== '@' ? rule.lastIndexOf('|') : -1;
  if (bar > 0) {
    const command = rule.slice(1, bar);
    if (!vocabulary.has(command)) throw new BadModifier(UNKNOWN_NAME);
    if (command.includes('|')) throw new BadModifier('Allowing first-arg of a subcommand is not supported');
    if (bar === rule.length - 1) throw new BadModifier(SYNTAX);
    if (!vocabulary.isContainer(command)) return `+${command}${modifier.slice(bar)}`;
  }
  const target = rule.slice(1);
  const isCategory = target === '@all' || CATEGORIES.some((category) => target === `@${category}`);
  if (!isCategory && !vocabulary.has(target)) throw new BadModifier(UNKNOWN_NAME);
  return rule;
}

/** Rules that can no longer decide anything are dropped, so that the list does not grow with each change. */
function addCommandRule(selector: SelectorRules, rule: string): void {
  const target = lowerCase(rule.slice(1));
  if (target === '@all') {
    selector.commands = [rule];
    return;
  }
  const isOverridden = (earlier: string): boolean => {
    const earlierTarget = lowerCase(earlier.slice(1));
    return earlierTarget === target || containerOf(earlierTarget) === target;
  };
  const [base, ...rules] = [...selector.commands.filter((earlier) => !isOverridden(earlier)), rule];
  const firstChange = rules.findIndex((each) => !each.startsWith(base[0]));
  selector.commands = firstChange < 0 ? [base] : [base, ...rules.slice(firstChange)];
}
