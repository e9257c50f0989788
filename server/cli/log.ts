import pino from 'pino';
import type { Log } from '../host/host.ts';
import { MIB } from '../host/limits.ts';
import type { Settings } from './settings.ts';

/** Lines are dropped while this much cannot be written. */
const MAX_UNWRITTEN_BYTES = MIB;

/** JSON lines on standard output, or readable ones on a terminal. Writes are synchronous, so an exit loses none. */
export async function openLog(level: Settings['logLevel']): Promise<Log> {
  const destination = process.stdout.isTTY
    ? (await import('pino-pretty')).build({ sync: true, singleLine: true, ignore: 'pid,hostname' })
    : pino.destination({ sync: true, maxLength: MAX_UNWRITTEN_BYTES });
  // The log may be on the disk that has just filled up, which must not take the server down.
  destination.on('error', () => undefined);
  const log: Log = pino(
    { level, timestamp: pino.stdTimeFunctions.isoTime, formatters: { level: (label) => ({ level: label }) } },
    destination,
  );
  return log;
}
