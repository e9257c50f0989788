import type { MemberStatus } from '../../server/admin/status.ts';
import type { Manifest, Metadata } from '../kubernetes/objects.ts';
import { wantedPods, type FirkinCluster } from '../resource/cluster.ts';
import type { Pool, Task, User } from '../resource/names.ts';
import type { JobResult } from './jobs.ts';

/** All that the planner knows. It is read afresh for each step. */
export interface Observation {
  readonly cluster: FirkinCluster;
  readonly nowMs: number;
  readonly secrets: ObservedSecrets;
  readonly jobs: Readonly<Record<Task, ObservedJob | undefined>>;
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
  /** The users whose new passwords a member that answers does not accept yet. */
  readonly refuses: readonly User[];
}

export interface ObservedPod {
  readonly uid: string;
  readonly createdMs: number;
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

/** It holds no password and no key. */
export interface ObservedSecrets {
  /** Those that the operator made. */
  readonly generated: readonly Metadata[];
  /** The name of one that the operator must write, and that is someone else's. */
  readonly foreign: string | undefined;
  readonly hasMemberFiles: boolean;
  readonly passwords: Readonly<Record<User, ObservedPasswords>>;
  readonly certificates: ObservedCertificates;
  /** What is wrong with the Secret of the user's own certificate. */
  readonly clientTlsProblem: string | undefined;
}

/**
 * A password is `new` until every member is seen to accept it, and then `current`. One that is no longer wanted is `old`
 * until none is new, and then has the time at which that was seen, from which its grace runs.
 */
export type PasswordState = 'new' | 'current' | 'old' | number;

export interface ObservedPasswords {
  /** The Secret that says which passwords are wanted, its resourceVersion if it exists, and why it cannot be used. */
  readonly secretName: string;
  readonly version: string | undefined;
  readonly problem: string | undefined;
  /** Whether the members' Secret has yet to follow it. */
  readonly changed: boolean;
  /** Of each password in the members' Secret. */
  readonly states: readonly PasswordState[];
}

export interface ObservedAuthority {
  readonly fingerprint: string;
  readonly renewAtMs: number;
  readonly expiresMs: number;
  /** The value in `spec.tls.renew` that it answers. */
  readonly request: string | undefined;
}

/** The peers' certificate. That for clients is always issued with it. */
export interface ObservedLeaf extends ObservedAuthority {
  /** Whether the newest CA issued it. */
  readonly fromAuthority: boolean;
  /** Those in the certificate for clients, with commas between them. */
  readonly names: string;
}

export interface ObservedCertificates {
  /** The newest CA, which is the only one whose key is kept. */
  readonly authority: ObservedAuthority | undefined;
  readonly leaf: ObservedLeaf | undefined;
  /** The fingerprints of the CAs in the members' Secret, and of those that applications are given. */
  readonly trusted: readonly string[];
  readonly published: readonly string[];
  readonly publishedAtMs: number;
}

export type JobState =
  /** `recorded` is a backup whose outcome is in the status. */
  | { readonly is: 'starting' | 'running' | 'recorded' | 'terminating' | 'foreign' }
  | { readonly is: 'stuck' | 'failed'; readonly cause: string }
  | { readonly is: 'succeeded'; readonly result: JobResult };

export interface ObservedJob {
  readonly uid: string;
  readonly createdAt: string;
  /** Of the spec that it was made from. */
  readonly generation: number;
  /** Of a backup: the request that it answers, and the pod that it reads. */
  readonly request: string | undefined;
  readonly source: string;
  readonly state: JobState;
}

/** The replicas that run every pod that is wanted, and every volume that may hold a member. */
export function replicasToRunAll(cluster: FirkinCluster, slots: readonly Slot[], pool: Pool): number {
  const used = slots.filter(
    ({ pool: own, pod, volume }) => own === pool && (pod?.terminating === false || volume?.terminating === false),
  );
  return Math.max(wantedPods(cluster, pool), ...used.map(({ ordinal }) => ordinal + 1));
}
