import { ReplyError } from '../resp/reply.ts';
import { isInt64, toBigInt, toInteger } from './arguments.ts';

/** The four ways to give a deadline, by the names of SET's options. */
export const DEADLINE_FORMS = ['EX', 'PX', 'EXAT', 'PXAT'] as const;
export type DeadlineForm = (typeof DEADLINE_FORMS)[number];

export const DEADLINE_DIFFERS = 'A deadline past 2^53 - 1 ms, which is in the year 287396, is stored as that.';

function invalidDeadlineError(command: string): ReplyError {
  return new ReplyError(`ERR invalid expire time in '${command}' command`);
}

/** Milliseconds since 1970, perhaps in the past. */
export function toDeadlineMs(arg: Buffer, form: DeadlineForm, nowMs: number, command: string): number {
  const unitMs = form === 'EX' || form === 'EXAT' ? 1000 : 1;
  const baseMs = form === 'EX' || form === 'PX' ? nowMs : 0;
  const deadlineMs = toInteger(arg) * unitMs + baseMs;
  if (Number.isSafeInteger(deadlineMs)) return deadlineMs;
  const amountMs = toBigInt(arg) * BigInt(unitMs);
  if (!isInt64(amountMs) || !isInt64(amountMs + BigInt(baseMs))) throw invalidDeadlineError(command);
  return Math.min(deadlineMs, Number.MAX_SAFE_INTEGER);
}

/** For the string commands, which take only positive amounts. */
export function toPositiveDeadlineMs(arg: Buffer, form: DeadlineForm, nowMs: number, command: string): number {
  if (toInteger(arg) <= 0) throw invalidDeadlineError(command);
  return toDeadlineMs(arg, form, nowMs, command);
}
