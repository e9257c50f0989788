import type { Dice } from './dice.ts';

export const DEADLINE_FORMS = ['EX', 'PX', 'EXAT', 'PXAT'] as const;
export type DeadlineForm = (typeof DEADLINE_FORMS)[number];

/** A distant deadline. Relative ones never come close to each other, so that GT and LT do not race with the clock. */
export function deadline(g: Dice, form: DeadlineForm): number {
  if (form === 'EXAT') return 4_000_000_000 + 100 * g.int(0, 3);
  if (form === 'PXAT') return 4_000_000_000_000 + 100_000 * g.int(0, 3) + g.pick(0, 499, 500);
  return (100_000 + 1000 * ((g.tick() * 7919) % 100_003)) * (form === 'EX' ? 1 : 1000);
}

/** Whether a deadline could come during the test, or is one of those past 2^53 ms that Firkin stores as that. */
export function isUnfit(amount: string | undefined, form: string): boolean {
  return (
    /^([1-9]\d{0,3}|9007199254740993)$/.test(amount ?? '') ||
    (form === 'PXAT' && /^922337203685477580[67]$/.test(amount ?? ''))
  );
}
