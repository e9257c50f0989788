/** A user as it is stored, and as ACL shows it. All text is Latin-1. docs/formats/users.md describes the fields. */

export interface KeyRule {
  readonly pattern: string;
  read: boolean;
  write: boolean;
}

/** One set of rights. A command is allowed if one selector allows it together with all its keys and channels. */
export interface SelectorRules {
  /** `+@all` or `-@all`, and then the rules that follow it. The last that names a command decides. */
  commands: string[];
  keys: 'all' | KeyRule[];
  channels: 'all' | string[];
}

export interface UserRules {
  /** It tells a user from an earlier one of the same name. */
  readonly id: string;
  enabled: boolean;
  /** Any password will do. */
  noPassword: boolean;
  hashes: string[];
  /** It is kept for ACL GETUSER alone: every payload is checked. */
  payloadFlag?: 'sanitize-payload' | 'skip-sanitize-payload';
  /** The first has the rules that were given outside parentheses. */
  selectors: SelectorRules[];
}

export function emptySelector(): SelectorRules {
  return { commands: ['-@all'], keys: [], channels: [] };
}

export function newUser(id: string): UserRules {
  return { id, enabled: false, noPassword: false, hashes: [], selectors: [emptySelector()] };
}

export function flagsOf({ enabled, noPassword, payloadFlag }: UserRules): string[] {
  return [enabled ? 'on' : 'off', ...(noPassword ? ['nopass'] : []), ...(payloadFlag ? [payloadFlag] : [])];
}

/** As ACL GETUSER shows it. */
export function describeSelector({ commands, keys, channels }: SelectorRules): Record<keyof SelectorRules, string> {
  const describeKey = ({ pattern, read, write }: KeyRule): string =>
    `${read && write ? '' : read ? '%R' : '%W'}~${pattern}`;
  return {
    commands: commands.join(' '),
    keys: keys === 'all' ? '~*' : keys.map(describeKey).join(' '),
    channels: channels === 'all' ? '&*' : channels.map((pattern) => `&${pattern}`).join(' '),
  };
}

/** A line of ACL LIST. */
export function describeUser(name: string, rules: UserRules): string {
  const [root, ...others] = rules.selectors.map((selector) => {
    const { commands, keys, channels } = describeSelector(selector);
    const reset = selector.channels === 'all' ? '' : 'resetchannels';
    return [keys, reset, channels, commands].filter((part) => part !== '').join(' ');
  });
  const hashes = rules.hashes.map((hash) => `#${hash}`);
  return ['user', name, ...flagsOf(rules), ...hashes, root, ...others.map((text) => `(${text})`)].join(' ');
}
