import type { MemberRole } from '../../server/admin/status.ts';
import type { Manifest, Metadata, ObjectName } from '../kubernetes/objects.ts';
import type { Slot } from '../observe/observation.ts';
import type { Pool, Task, User } from '../resource/names.ts';
import type { BackupStatus, Compaction } from '../resource/status.ts';
import type { View } from './view.ts';

export type PasswordChange =
  | { readonly kind: 'add-password' | 'confirm-password'; readonly user: User }
  /** Drops those whose successors every member accepted by this time. */
  | { readonly kind: 'drop-password'; readonly user: User; readonly replacedByMs: number };

/** It names no password and no key: those are made, or read from the keyring, as it is carried out. */
export type SecretChange =
  | PasswordChange
  | { readonly kind: 'generate-password'; readonly user: User }
  /** `confirmed` if there is no pod, which could have other passwords. */
  | { readonly kind: 'create-member-files'; readonly confirmed: boolean }
  | { readonly kind: 'create-authority' | 'trust-authority' | 'publish-authorities' }
  | { readonly kind: 'issue-certificates' | 'drop-authorities' };

/** One change. Each is safe to repeat, and to be cut short. `via` is the member that gets the command. */
export type Action =
  | SecretChange
  | { readonly kind: 'apply'; readonly manifest: Manifest }
  | { readonly kind: 'delete-object'; readonly object: ObjectName; readonly uid: string; readonly keepPods: boolean }
  | { readonly kind: 'scale'; readonly pool: Pool; readonly replicas: number }
  | { readonly kind: 'delete-pod'; readonly slot: Slot }
  | { readonly kind: 'delete-volume'; readonly slot: Slot }
  | { readonly kind: 'grow-volume'; readonly slot: Slot }
  | {
      readonly kind: 'set-owner';
      readonly of: 'PersistentVolumeClaim' | 'Secret';
      readonly metadata: Metadata;
      readonly owned: boolean;
    }
  | { readonly kind: 'create-claim' | 'start-restore' | 'start-backup'; readonly slot: Slot }
  | { readonly kind: 'finish-restore'; readonly slot: Slot; readonly id: string }
  | { readonly kind: 'delete-job'; readonly task: Task; readonly uid: string }
  /** Only stores `record` in the status. */
  | { readonly kind: 'record-backup'; readonly record: BackupStatus }
  | { readonly kind: 'init'; readonly slot: Slot }
  | { readonly kind: 'add-member'; readonly slot: Slot; readonly role: MemberRole; readonly via: Slot }
  | { readonly kind: 'remove-member'; readonly id: string; readonly via: Slot }
  | { readonly kind: 'transfer'; readonly to: Slot; readonly shards: readonly number[] }
  /** Starts compaction on `slot` if there is one, and then stores `record` in the status. */
  | { readonly kind: 'compact'; readonly slot: Slot | undefined; readonly record: Compaction };

interface Explained {
  /** One word, for a condition or an Event. */
  readonly reason: string;
  readonly message: string;
}

export interface Step extends Explained {
  readonly action: Action;
}

/** Something that is not as it should be, and that no step can help now. */
export interface Wait extends Explained {
  /** Whether it is likely to last until a person acts. */
  readonly stalled: boolean;
}

/** One concern of the planner. A wait holds no other rule back, so each rule checks that its own step is safe. */
export type Rule = (view: View) => Step | Wait | undefined;

export function step(reason: string, message: string, action: Action): Step {
  return { reason, message, action };
}

export function wait(reason: string, message: string): Wait {
  return { reason, message, stalled: false };
}

export function stall(reason: string, message: string): Wait {
  return { reason, message, stalled: true };
}

export function names(slots: readonly Slot[]): string {
  return slots.map(({ name }) => name).join(', ');
}
