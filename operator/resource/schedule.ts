import { Cron } from 'croner';

/** The first turn of a cron schedule after `timeMs`, in UTC; undefined if none comes; or what is wrong with it. */
export function nextTurnMs(schedule: string, timeMs: number): number | undefined | { readonly problem: string } {
  try {
    return new Cron(schedule, { utcOffset: 0 }).nextRun(new Date(timeMs))?.getTime();
  } catch (error) {
    return { problem: String(error) };
  }
}
