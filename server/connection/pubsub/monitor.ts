import { isWord } from '../../commands/arguments.ts';
import type { ServedCommand } from '../served-command.ts';
import type { Session } from '../session.ts';

/** The name of the one topic of the kind `monitor`. */
export const MONITOR_TOPIC = Buffer.alloc(0);

/** Of one command. Escapes can make a line four times as long. */
const MAX_SHOWN_BYTES = 64 * 1024;
const ESCAPES: Readonly<Record<string, string>> = {
  '\\': '\\\\',
  '"': '\\"',
  '\n': '\\n',
  '\r': '\\r',
  '\t': '\\t',
  '\x07': '\\a',
  '\b': '\\b',
};

function quote(bytes: Buffer): string {
  const escape = (byte: string): string => ESCAPES[byte] ?? `\\x${byte.charCodeAt(0).toString(16).padStart(2, '0')}`;
  return `"${bytes.toString('latin1').replace(/[^ !#-[\]-~]/g, escape)}"`;
}

/** How many arguments cannot be a password. Nothing after HELLO's version is shown, since it may be out of place. */
function publicArguments({ name }: ServedCommand, args: readonly Buffer[]): number {
  if (name === 'hello') return isWord(args[1], '2') || isWord(args[1], '3') ? 2 : 1;
  return name === 'auth' ? 1 : args.length;
}

/** Shows a command to the monitors on every member. As in Redis, administrative ones are left out. */
export function showToMonitors(session: Session, command: ServedCommand, args: readonly Buffer[]): void {
  if (command.flags.includes('admin')) return;
  const { host, broker } = session.services;
  const publicCount = publicArguments(command, args);
  let line = `${(host.clock.wallMs() / 1000).toFixed(3)}000 [${session.db} ${session.remoteAddress}]`;
  let roomBytes = MAX_SHOWN_BYTES;
  for (let at = 0; at < args.length && roomBytes >= 0; at++) {
    line += ` ${at < publicCount ? quote(args[at].subarray(0, roomBytes)) : '"(redacted)"'}`;
    roomBytes -= Math.max(1, args[at].length);
  }
  broker.sendTo('monitor', MONITOR_TOPIC, Buffer.from(roomBytes < 0 ? `${line} "(cut short)"` : line, 'latin1'));
}
