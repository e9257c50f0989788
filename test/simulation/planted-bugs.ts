/** Bugs that the simulation must catch. Each patches the real classes, so it needs a process of its own. */
import { Participant } from '../../server/cluster/commit/participant.ts';
import { Peers } from '../../server/cluster/peers/peers.ts';
import { CallError } from '../../server/cluster/peers/procedure.ts';
import { Raft } from '../../server/raft/raft.ts';
import { FileChain } from '../../server/wal/file-chain.ts';
import { ShardLog } from '../../server/wal/shard-log.ts';

function wrap<T, K extends keyof T>(prototype: T, name: K, patch: (original: T[K]) => T[K]): void {
  prototype[name] = patch(prototype[name]);
}

export const PLANTED_BUGS: Record<string, () => void> = {
  'reply-before-sync'() {
    wrap(
      FileChain.prototype,
      'sync',
      (sync) =>
        async function (this: FileChain) {
          sync.call(this).catch(() => {});
        },
    );
  },
  'read-without-read-index'() {
    Object.defineProperty(Raft.prototype, 'confirmedRead', { get: () => Infinity });
  },
  'forgotten-vote'() {
    wrap(
      ShardLog.prototype,
      'reconcile',
      (reconcile) =>
        function (this: ShardLog, applied) {
          this.saveHardState({ vote: null });
          return reconcile.call(this, applied);
        },
    );
  },
  'retried-forward'() {
    wrap(
      Peers.prototype,
      'call',
      (call) =>
        function (this: Peers, to, procedure, request) {
          return call.call(this, to, procedure, request).catch((cause) => {
            throw procedure.name === 'forward' && cause instanceof CallError
              ? new CallError(cause.message, false)
              : cause;
          });
        },
    );
  },
  'decision-ignored-in-recovery'() {
    wrap(
      Participant.prototype,
      'inquire',
      (inquire) =>
        function (this: Participant, id) {
          return inquire.call(this, id).then(() => false);
        },
    );
  },
};
