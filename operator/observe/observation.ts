import type { MemberStatus } from '../../server/admin/status.ts';
import type { Manifest, Metadata } from '../kubernetes/objects.ts';
import { wantedPods, type FirkinCluster } from '../resource/cluster.ts';
import type { Pool } from '../resource/names.ts';

/** All that the planner knows. It is read afresh for each step. */
export interface Observation {
  readonly cluster: FirkinCluster;
  readonly nowMs: number;
  /** The password's Secret. */
  readonly secret: Metadata | undefined;
  /** The objects that are not as they should be. */
  readonly drifts: readonly Drift[];
  /** A pool has none while its StatefulSet is missing, on its way out, or someone else's. */
  readonly sets: Readonly<Partial<Record<Pool, ObservedSet>>>;
  /** Voters, then readers, each by ordinal and without gaps. */
  readonly slots: readonly Slot[];
}

export type Drift = { readonly manifest: Manifest } & (
  | { readonly state: 'missing' | 'stale' | 'terminating' }
  /** `outgrown` is a StatefulSet whose template for volumes, which cannot be edited, is out of date. */
  | { readonly state: 'unneeded' | 'outgrown'; readonly uid: string }
  | { readonly state: 'refused'; readonly problem: string }
);

export interface ObservedSet {
  readonly replicas: number;
  /** Whether its controller has seen its latest spec. Until then a deleted pod may come back as it was. */
  readonly settled: boolean;
}

/** A place for one member: an ordinal of a StatefulSet, with what is there. */
export interface Slot {
  /** The name of its pod. */
  readonly name: string;
  readonly pool: Pool;
  readonly ordinal: number;
  readonly address: string;
  readonly pod: ObservedPod | undefined;
  readonly volume: ObservedVolume | undefined;
  /** The member's answer to `FIRKIN STATUS`. */
  readonly member: MemberStatus | undefined;
  /** Why a running pod gave no answer. */
  readonly silence: string | undefined;
}

export interface ObservedPod {
  readonly uid: string;
  readonly ip: string | undefined;
  /** Since when its process has run, if it does. */
  readonly runningSinceMs: number | undefined;
  readonly terminating: boolean;
  /** Made from an older template. */
  readonly outdated: boolean;
  readonly cordoned: boolean;
  /** Since when the kubelet has found it ready, if it does. */
  readonly readySinceMs: number | undefined;
  /** Why it cannot start, if that is unlikely to pass by itself. */
  readonly problem: string | undefined;
}

export interface ObservedVolume {
  readonly metadata: Metadata;
  readonly terminating: boolean;
  /** `due` if it is bound and smaller than the spec says. */
  readonly growth: 'none' | 'due' | { readonly refusal: string };
}

/** The replicas that run every pod that is wanted, and every volume that may hold a member. */
export function replicasToRunAll(cluster: FirkinCluster, slots: readonly Slot[], pool: Pool): number {
  const used = slots.filter(
    ({ pool: own, pod, volume }) => own === pool && (pod?.terminating === false || volume?.terminating === false),
  );
  return Math.max(wantedPods(cluster, pool), ...used.map(({ ordinal }) => ordinal + 1));
}
