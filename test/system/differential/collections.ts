/** What the generators of hashes, lists, sets, sorted sets and places share. */
import type { Args, Dice } from './dice.ts';
import type { Generator } from './family.ts';
import { type Relaxation, type Step, unordered, wholeScan } from './relaxations.ts';

/** Whether Redis keeps the key in one of its small forms, whose order applications lean on. */
async function isCompact({ redis }: Step, key = ''): Promise<boolean> {
  return ['listpack', 'intset'].includes((await redis('OBJECT', 'ENCODING', key)).text);
}

export async function requireSameBytes({ redis, firkin, require }: Step, command: readonly string[]): Promise<void> {
  const [expected, actual] = await Promise.all([redis(...command), firkin(...command)]);
  require(expected.raw === actual.raw, 'the replies are equal');
}

/** For a command whose outcome Redis leaves undefined. Its bare name is sent instead, which both servers refuse. */
export function withhold(step: Step): Promise<void> {
  return requireSameBytes(step, step.command.slice(0, 1));
}

/** Equal to the byte if Redis keeps the key compact, and otherwise in any order. */
export function orderedIfCompact(groupSize = 1): Relaxation {
  return {
    async run(step) {
      const { command, redis, firkin, require } = step;
      if (await isCompact(step, command[1])) return requireSameBytes(step, command);
      const [expected, actual] = await Promise.all([redis(...command), firkin(...command)]);
      const agrees = expected.raw === actual.raw || unordered(groupSize).agree(expected, actual, command);
      require(agrees, 'the replies have the same elements');
    },
  };
}

/** HSCAN, SSCAN or ZSCAN: one page, equal to the byte, if Redis keeps the key compact. */
export function elementScan(groupSize: number): Generator {
  const whole = wholeScan(2, groupSize);
  return {
    args: (g) => [g.key(), 0, g.options(['MATCH', g.pick('*', 'a*', '?', '*1*', '[a-c]')], ['COUNT', g.int(5, 90)])],
    relax: {
      async run(step) {
        if (await isCompact(step, step.command[1])) await requireSameBytes(step, step.command);
        else if ('run' in whole) await whole.run(step);
      },
    },
  };
}

/** A count that Redis would spend all its memory on, and that Firkin refuses. */
export const asksForEndlessPicks = (command: readonly string[]): boolean => Number(command[2]) < -1e6;

/** A blocking command whose timeout, at `timeoutAt`, is short or refused. */
export function blocking(timeoutAt: 1 | -1, args: (g: Dice, timeout: Args) => Args): Generator {
  return {
    weight: 0.5,
    args: (g) => args(g, g.chance(0.9) ? '0.001' : g.pick('-1', 'x', 'inf', '1e-3', '1e400')),
    avoid(command) {
      const timeout = command.at(timeoutAt) ?? '';
      return Number(timeout) > -0.001 && Number(timeout) !== 0.001;
    },
  };
}

/** Enough distinct names to come near, or to pass, a limit of Redis's small forms. */
export function namesAround(g: Dice, limit: number, prefix: string): string[] {
  return Array.from({ length: limit + g.int(-4, 2) }, (_, i) => prefix + String((i * 7919) % 1009));
}

/** A name that is mostly short, and now and then just within or past the length that Redis's small forms take. */
export function name(g: Dice): string {
  return g.chance(0.985) ? g.element() : 'n'.repeat(g.pick(64, 65));
}
