/** Writes whose every instant obeys rules that a mix of two instants breaks. */

const ACCOUNTS = 12;

type Command = readonly (string | number)[];
/** Sends the commands together and gives the last reply, or anything else if they failed. */
export type Send = (commands: Command[]) => Promise<unknown>;

export class Books {
  /** Every step up to this one has been acknowledged. */
  steps = 0;
  transfers = 0;
  stopped = false;

  /** Moves money between accounts, mostly across shards. The total stays 0. */
  async keepTransferring(send: Send, fraction: () => number) {
    const account = () => `account:${Math.floor(fraction() * ACCOUNTS)}`;
    while (!this.stopped) {
      const amount = 1 + Math.floor(fraction() * 1000);
      const reply = await send([['MULTI'], ['DECRBY', account(), amount], ['INCRBY', account(), amount], ['EXEC']]);
      if (Array.isArray(reply)) this.transfers++;
    }
  }

  /** Sets one key after another, each only once the last is acknowledged. No command spans shards, yet there is an order. */
  async keepStepping(send: Send) {
    while (!this.stopped) if ((await send([['SET', `step:${this.steps + 1}`, 1]])) === 'OK') this.steps++;
  }
}

/** What is wrong with a copy of the strings that was begun when `acknowledgedSteps` had been made. */
export function audit(strings: ReadonlyMap<string, string>, acknowledgedSteps: number): string[] {
  const named = (prefix: string) => [...strings].filter(([key]) => key.startsWith(prefix));
  const total = named('account:').reduce((sum, [, value]) => sum + Number(value), 0);
  const steps = named('step:').map(([key]) => Number(key.slice('step:'.length)));
  const last = steps.reduce((most, step) => Math.max(most, step), 0);
  return [
    ...(total === 0 ? [] : [`the accounts add up to ${total}`]),
    ...(steps.length === last ? [] : [`step ${last} is there without ${last - steps.length} earlier ones`]),
    ...(last >= acknowledgedSteps ? [] : [`step ${acknowledgedSteps} was acknowledged, and is missing`]),
  ];
}
