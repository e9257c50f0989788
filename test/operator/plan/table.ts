import { expect, test } from 'vitest';
import { World } from './world.ts';

/** From a cluster at rest with `spec`, led by db-0: what happens, and every step that follows. */
type Row = [name: string, spec: object, happens: (world: World) => void, steps: (string | RegExp)[], reason?: string];

export function table(rows: Row[]): void {
  test.each(rows)('%s', (...[, spec, happens, steps, reason = 'Ready']) => {
    const world = World.settled({ shards: 2, ...spec });
    happens(world);
    expect(world.settle()).toEqual(
      steps.map((step) => (typeof step === 'string' ? step : expect.stringMatching(step))),
    );
    expect(world.condition('Ready').reason).toBe(reason);
  });
}

export const SETS_CREATED = ['Creating the StatefulSet db', 'Creating the StatefulSet db-read'];
export const SECRETS_CREATED = [
  'Creating the Secret db-auth',
  'Creating the Secret db-admin',
  'Creating a CA in the Secret db-ca-key',
  'Creating the Secret db-members',
  'Publishing what the members trust in the Secret db-ca',
];
