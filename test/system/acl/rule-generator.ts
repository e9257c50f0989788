import { CATEGORIES } from '../../../server/commands/command.ts';
import { hashPassword } from '../../../server/acl/passwords.ts';
import type { Dice } from '../differential/dice.ts';

export const PASSWORDS = ['one', 'two', '', '\xff x'];

const KEY_PATTERNS = ['*', '*:1', '*:2', 'T:*', '{*', 's*', '[hlz]*', '?*', 'stray', '', '\\*'];
const CHANNEL_PATTERNS = ['*', 'a', 'a*', '[ab]', '?', 'n*', ''];
const USER_WORDS = ['on', 'on', 'on', 'off', 'nopass', 'resetpass', 'reset', 'clearselectors', ''];
const PAYLOAD_WORDS = ['sanitize-payload', 'skip-sanitize-payload'];
const SELECTOR_WORDS = ['allkeys', 'resetkeys', 'allchannels', 'resetchannels', 'allcommands', 'nocommands'];
const FIRST_ARGUMENTS = ['+select|0', '+select|1', '+get|string:1', '+GET|STRAY', '+publish|a', '+ping|a'];
// prettier-ignore
const MISTAKES = [
  'bogus', '+', '-', '+nosuch', '-@nosuch', '+@', '+get|', '+|a', '-get|a', '+config|nosuch', '+config|get|a', '+get|a|b',
  '+@read|a', '~a b', '&a b', '~a\0', '%~a', '%X~a', '%', '%R', '#abc', `#${'A'.repeat(64)}`, '!abc', '(', '(on)', '((+get))',
  '+get)', '()', '( )',
];

/** Arguments of ACL SETUSER. `names` are the commands that rules may name. */
export function generateModifiers(g: Dice, names: readonly string[]): string[] {
  const anyCase = (word: string) => (g.chance(0.1) ? word.toUpperCase() : word);
  const sign = () => (g.chance(0.65) ? '+' : '-');
  const ofSelector = (): string =>
    g.pick(
      () => anyCase(g.pick(...SELECTOR_WORDS)),
      () => anyCase(`${sign()}@${g.pick(...CATEGORIES)}`),
      () => `${sign()}@${g.pick('all', 'all', 'read', 'write', 'slow', 'fast')}`,
      () => anyCase(sign() + g.pick(...names)),
      () => g.pick(...FIRST_ARGUMENTS, '-select', '-get', '+client', '-client', '-client|id', '+xinfo|groups'),
      () => `${g.pick('', '', '%R', '%W', '%rw', '%WR')}~${g.pick(...KEY_PATTERNS.slice(1))}`,
      () => `${g.pick('', '%R', '%W', '%RW')}~${g.pick(...KEY_PATTERNS)}`,
      () => `&${g.pick(...CHANNEL_PATTERNS)}`,
    )();
  const ofPassword = () => {
    const password = g.pick(...PASSWORDS);
    const hash = hashPassword(Buffer.from(password, 'latin1'));
    return g.pick(`>${password}`, `>${password}`, `>${password}`, `#${hash}`, `<${password}`, `!${hash}`);
  };
  const selector = () => {
    const text = `(${g.many(1, 4, ofSelector).join(' ')})`;
    return g.chance(0.5) ? [text] : text.split(' ');
  };
  return g
    .many(0, 6, () => {
      if (g.chance(0.04)) return g.pick(...MISTAKES);
      if (g.chance(0.12)) return selector();
      if (g.chance(0.12)) return ofPassword();
      return g.chance(0.2) ? anyCase(g.pick(...USER_WORDS, ...PAYLOAD_WORDS)) : ofSelector();
    })
    .flat();
}
