import type { PasswordState } from '../observe/observation.ts';
import type { PasswordChange } from '../plan/step.ts';
import { GROUP, MEMBER_FILES, PASSWORD_KEY, type User } from '../resource/names.ts';
import type { Content, Keyring, Secret } from './keyring.ts';

const NEXT_PASSWORD_KEY = 'next-password';
const MAX_PASSWORD_BYTES = 512;
/** Past this many, the oldest goes before its time. */
const MAX_OLD_PASSWORDS = 16;

/** One line of the members' file of a user's passwords. The states are kept in an annotation, in the same order. */
export interface Line {
  readonly password: string;
  readonly state: PasswordState;
}

function statesAnnotation(user: User): string {
  return `${GROUP}/${MEMBER_FILES.passwords[user]}`;
}

export function linesOf({ members }: Keyring, user: User): Line[] {
  const states = members?.metadata.annotations?.[statesAnnotation(user)]?.split(',') ?? [];
  const passwords = members?.read(MEMBER_FILES.passwords[user]).split('\n') ?? [];
  return passwords.filter(Boolean).map((password, index) => {
    const state = states[index];
    return { password, state: state === 'current' || state === 'old' ? state : Number(state) || 'new' };
  });
}

function contentOf(user: User, lines: readonly Line[]): Content {
  return {
    data: { [MEMBER_FILES.passwords[user]]: lines.map(({ password }) => `${password}\n`).join('') },
    annotations: { [statesAnnotation(user)]: lines.map(({ state }) => state).join() },
  };
}

/** It leaves out a byte-order mark and line ends, as the server does. */
function passwordsIn(secret: Secret | undefined): string[] {
  return [...new Set([PASSWORD_KEY, NEXT_PASSWORD_KEY].map((key) => secret?.read(key).trim() ?? ''))].filter(Boolean);
}

/** Why the user's Secret cannot be used. Members would refuse such a file, and could not start with it. */
export function problemOf(keyring: Keyring, user: User): string | undefined {
  if (!keyring[user]) return 'does not exist';
  if (keyring[user].read(PASSWORD_KEY).trim() === '') return `has no key ${PASSWORD_KEY}, or it is empty`;
  const wanted = passwordsIn(keyring[user]);
  if (wanted.some((password) => /[\p{Cc}\ufffd]/u.test(password) || Buffer.byteLength(password) > MAX_PASSWORD_BYTES))
    return `holds a password that is not one line of at most ${MAX_PASSWORD_BYTES} bytes of UTF-8`;
  const other = user === 'admin' ? 'default' : 'admin';
  const inFile = (whose: User): string[] => linesOf(keyring, whose).map(({ password }) => password);
  const taken = [...inFile(other), ...passwordsIn(keyring[other])];
  const shared = wanted.some((password) => taken.includes(password) && !inFile(user).includes(password));
  return shared ? `holds a password of the user ${other}` : undefined;
}

function isWanted(state: PasswordState): boolean {
  return state === 'new' || state === 'current';
}

/** The lines once the user's Secret has been taken up. Its `password` is first, which is the one that tools use. */
export function withWanted(keyring: Keyring, user: User): Line[] {
  const lines = linesOf(keyring, user);
  const wanted = passwordsIn(keyring[user]);
  const isCurrent = (password: string): boolean =>
    lines.some((line) => line.password === password && line.state === 'current');
  return [
    ...wanted.map((password): Line => ({ password, state: isCurrent(password) ? 'current' : 'new' })),
    ...lines
      .filter(({ password }) => !wanted.includes(password))
      .map(({ password, state }): Line => ({ password, state: isWanted(state) ? 'old' : state }))
      .slice(0, MAX_OLD_PASSWORDS),
  ];
}

/** The lines once every member has been seen to accept the new ones. */
function confirmed(lines: readonly Line[], nowMs: number): Line[] {
  return lines.map(({ password, state }) => ({
    password,
    state: state === 'new' ? 'current' : state === 'old' ? nowMs : state,
  }));
}

/** A user's part of a new Secret for the members. */
export function firstPasswords(keyring: Keyring, user: User, accepted: boolean, nowMs: number): Content {
  const lines = withWanted(keyring, user);
  return contentOf(user, accepted ? confirmed(lines, nowMs) : lines);
}

export function changedPasswords(keyring: Keyring, change: PasswordChange, nowMs: number): Content {
  const { user } = change;
  const lines = linesOf(keyring, user);
  switch (change.kind) {
    case 'add-password':
      return contentOf(user, withWanted(keyring, user));
    case 'confirm-password':
      return contentOf(user, confirmed(lines, nowMs));
    case 'drop-password': {
      const kept = lines.filter(({ state }) => typeof state !== 'number' || state > change.replacedByMs);
      return contentOf(user, kept);
    }
  }
}
