/**
 * The cross-shard commit. Each request goes to the leader of `shard`. docs/architecture.md tells it as a story.
 *
 * Locks live in a leader's memory and end with its term. That is what makes abort the safe presumption: a transaction
 * commits only by `DECIDE`, and `DECIDE` is accepted only while the primary shard still holds its locks.
 */
import type { Outcome } from '../../shard/hold.ts';
import { procedure } from '../peers/procedure.ts';
import { either, is, listOf, oneOf, type Shape } from '../peers/shape.ts';
import { type Claim, WHOLE } from './locks.ts';

export interface Subject {
  readonly shard: number;
  /** The transaction's ID. */
  readonly id: string;
}

const SUBJECT: Shape<Subject> = { shard: is.shard, id: is.text };

/** Answers once the lock is held. A replica that has applied `index` has the newest state of what is locked. */
export const LOCK = procedure<Subject & { readonly claim: Claim }, { readonly index: number }>(
  'lock',
  { ...SUBJECT, claim: either(oneOf(WHOLE), listOf(is.text)) },
  { index: is.count },
);

/** For a shard that was only read: confirms that the locks held all along, and releases them. */
export const VALIDATE = procedure<Subject>('validate', SUBJECT, {});

/** Commits the records as an intent, which keeps its locks through any change of leader until `FINISH`. */
export const PREPARE = procedure<Subject & { readonly primary: number; readonly bytes: Buffer }>(
  'prepare',
  { ...SUBJECT, primary: is.shard, bytes: is.records },
  {},
);

/** In the primary shard: commits its own records and, with them, the decision that binds the `prepared` shards. */
export const DECIDE = procedure<
  Subject & { readonly prepared: readonly number[]; readonly bytes: Buffer },
  { readonly outcome: Outcome }
>(
  'decide',
  { ...SUBJECT, prepared: listOf(is.shard), bytes: is.records },
  { outcome: oneOf('committed', 'lost', 'unknown') },
);

/** Applies or drops the intent, if there is one, and releases the locks. Answers once that is committed. */
export const FINISH = procedure<Subject & { readonly commit: boolean }>('finish', { ...SUBJECT, commit: is.flag }, {});

/** Asks the primary shard for the decision. If there is none, there never will be. */
export const INQUIRE = procedure<Subject, { readonly committed: boolean }>('inquire', SUBJECT, { committed: is.flag });

/** Deletes a decision whose intents have all been applied. */
export const FORGET = procedure<Subject>('forget', SUBJECT, {});
