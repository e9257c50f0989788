import { GROUP, PLURAL, VERSION } from '../resource/names.ts';

/** The API version and the plural of each kind that the operator touches. */
const KINDS = {
  Event: ['v1', 'events'],
  FirkinCluster: [`${GROUP}/${VERSION}`, PLURAL],
  Job: ['batch/v1', 'jobs'],
  Lease: ['coordination.k8s.io/v1', 'leases'],
  NetworkPolicy: ['networking.k8s.io/v1', 'networkpolicies'],
  Node: ['v1', 'nodes'],
  PersistentVolumeClaim: ['v1', 'persistentvolumeclaims'],
  Pod: ['v1', 'pods'],
  PodDisruptionBudget: ['policy/v1', 'poddisruptionbudgets'],
  Secret: ['v1', 'secrets'],
  Service: ['v1', 'services'],
  StatefulSet: ['apps/v1', 'statefulsets'],
} as const;

export type Kind = keyof typeof KINDS;

/** One of the client library's models as it is on the wire, where times are strings. */
export type Wire<T> = T extends Date
  ? string
  : T extends (infer Item)[]
    ? Wire<Item>[]
    : T extends object
      ? { [K in keyof T]: Wire<T[K]> | undefined }
      : T;

/** The objects of one kind: in a namespace, or without one in all. */
export interface Collection {
  readonly kind: Kind;
  readonly namespace?: string | undefined;
}

export interface ObjectName extends Collection {
  readonly name: string;
}

export interface OwnerReference {
  readonly apiVersion: string;
  readonly kind: string;
  readonly name: string;
  readonly uid: string;
  readonly controller?: boolean;
}

/** An object as the operator sends it. */
export interface Manifest {
  readonly kind: Kind;
  readonly metadata: { readonly namespace: string; readonly name: string; readonly [field: string]: unknown };
  readonly [field: string]: unknown;
}

export interface Metadata {
  readonly namespace?: string;
  readonly name: string;
  readonly uid: string;
  readonly resourceVersion: string;
  readonly generation?: number;
  readonly creationTimestamp: string;
  readonly deletionTimestamp?: string;
  readonly labels?: Readonly<Record<string, string>>;
  readonly annotations?: Readonly<Record<string, string>>;
  readonly ownerReferences?: readonly OwnerReference[];
}

/** An object as the API server returns it. */
export type Stored<T = { spec?: unknown }> = Omit<Wire<T>, 'metadata'> & { readonly metadata: Metadata };

export function apiVersionOf(kind: Kind): string {
  return KINDS[kind][0];
}

export function nameOf({ kind, metadata }: Manifest): ObjectName {
  return { kind, namespace: metadata.namespace, name: metadata.name };
}

export function pathOf({ kind, namespace, name }: Collection & { readonly name?: string }): string {
  const [apiVersion, plural] = KINDS[kind];
  const root = apiVersion === 'v1' ? '/api/v1' : `/apis/${apiVersion}`;
  return `${root}${namespace === undefined ? '' : `/namespaces/${namespace}`}/${plural}${name === undefined ? '' : `/${name}`}`;
}
