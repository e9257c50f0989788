import { KIB } from '../../server/host/limits.ts';
import type { SeededRandom } from './random.ts';

export const FAULTS = [
  'kill',
  'kill-at-commit-step',
  'kill-after-vote',
  'stop',
  'power-cut',
  'power-cut-in-write',
  'power-cut-everywhere',
  'pause',
  'depose-asleep',
  'isolate',
  'one-way',
  'split',
  'reset',
  'garble-raft',
  'clock-jump',
  'slow-disk',
  'slow-reads',
  'full-disk',
  'failed-sync',
  'corrupt-wal',
  'corrupt-store',
] as const;
export type Fault = (typeof FAULTS)[number];

export const CHORES = ['add', 'add-non-voter', 'remove', 'wipe', 'transfer', 'transfer-shard', 'compact'] as const;
export type Chore = (typeof CHORES)[number];

export const COMMIT_STEPS = ['lock', 'validate', 'prepare', 'decide', 'finish', 'forget'] as const;

/** Kills a member when a coordinator is about to ask for `step`, or has just had the answer. */
export interface CommitTrap {
  readonly step: (typeof COMMIT_STEPS)[number];
  readonly moment: 'asked' | 'answered';
  readonly target: 'coordinator' | 'participant';
}

export type Plan = ReturnType<typeof drawPlan>;

/** Each run has only some kinds of fault, so that each kind gets runs in which it strikes often. */
export function drawPlan(random: SeededRandom) {
  const some = <T>(all: readonly T[]) => all.filter(() => random.chance(0.4));
  return {
    voters: random.pick([1, 2, 3, 3, 3, 3, 3, 3, 4, 5]),
    shards: random.pick([1, 2, 2, 3]),
    spread: random.chance(0.4),
    sync: random.pick(['batch', 'batch', 'batch', 'batch', 'batch', 'batch', 'periodic', 'lazy'] as const),
    syncWindowMs: random.pick([0, 0, 0, 2]),
    faults: [random.pick(FAULTS), ...some(FAULTS)],
    chores: some(CHORES),
    trap: undefined as CommitTrap | undefined,
    durationMs: 2500,
    faultEveryMs: random.pick([150, 300, 600]),
    clients: random.between(2, 4),
    thinkMs: random.pick([40, 80, 160]),
    /** The share of requests that span keys. */
    crossShard: random.pick([0, 0.2, 0.5]),
    networkLatencyMs: random.pick([0.2, 2, 10]),
    diskLatencyMs: random.pick([0.2, 2, 6]),
    walFileBytes: random.pick([2, 4, 64]) * KIB,
    walCacheBytes: random.pick([0, 4, 1024]) * KIB,
    segmentBytes: random.pick([4, 16, 1024]) * KIB,
    valueCacheBytes: random.pick([0, 64]) * KIB,
  };
}
