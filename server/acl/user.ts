import { isAmong, type PasswordFile, type PasswordFiles } from './passwords.ts';
import { Permissions } from './permissions.ts';
import type { UserRules } from './rules.ts';
import type { Vocabulary } from './vocabulary.ts';

/** All but the administration of the cluster, and the parts of ACL that change users or show their hashes. */
const APPLICATION_COMMANDS = ['+@all', '-firkin', '-acl', '+acl|whoami', '+acl|cat', '+acl|genpass', '+acl|help'];

/** Connections point to their user, and so follow each change to it. */
export class User {
  readonly name: string;
  permissions: Permissions;
  /** Set once this member no longer knows the user. */
  isGone = false;
  #rules: UserRules;
  readonly #vocabulary: Vocabulary;
  readonly #file: PasswordFile | undefined;

  constructor(name: string, rules: UserRules, vocabulary: Vocabulary, file?: PasswordFile) {
    this.name = name;
    this.permissions = new Permissions(rules.selectors, vocabulary);
    this.#rules = rules;
    this.#vocabulary = vocabulary;
    this.#file = file;
  }

  get rules(): UserRules {
    return this.#file === undefined ? this.#rules : { ...this.#rules, hashes: [...this.#file.value] };
  }

  set rules(rules: UserRules) {
    this.#rules = rules;
    this.permissions = new Permissions(rules.selectors, this.#vocabulary);
  }

  accepts(hash: string): boolean {
    const { enabled, noPassword, hashes } = this.rules;
    return (isAmong(hash, hashes) || noPassword) && enabled;
  }

  /** A script or transaction of the user that is still waiting to run can then do nothing. */
  forget(): void {
    this.isGone = true;
    this.rules = { ...this.#rules, enabled: false, selectors: [] };
  }
}

/** `default`, and `admin` if it has a password. They come from this member's settings, so no quorum is needed. */
export function builtInUsers(files: PasswordFiles, vocabulary: Vocabulary): [User, ...User[]] {
  const user = (name: keyof PasswordFiles, commands: string[]): User => {
    const file = files[name];
    const rules: UserRules = {
      id: name,
      enabled: true,
      noPassword: file === undefined,
      hashes: [],
      selectors: [{ commands, keys: 'all', channels: 'all' }],
    };
    return new User(name, rules, vocabulary, file);
  };
  if (files.admin === undefined) return [user('default', ['+@all'])];
  return [user('default', APPLICATION_COMMANDS), user('admin', ['+@all'])];
}
