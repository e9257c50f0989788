import { lockName } from '../cluster/commit/locks.ts';
import type { Keyspace } from '../keyspace/keyspace.ts';
import { ReplyError } from '../resp/reply.ts';
import { NOT_APPLIED, UNCERTAIN } from './reply-queue.ts';
import type { Services } from './services.ts';

/**
 * Lets a session command use the keyspace, where it expects to touch `keys`.
 * `run` is an attempt on this member, and may be repeated. `onRun` follows the
 * attempt that stands, before anything else can change. Resolves once that is committed, or rejects with `ReplyError`.
 */
export async function query<T>(
  services: Services,
  { db, keys }: { readonly db: number; readonly keys: readonly Buffer[] },
  run: (keyspace: Keyspace) => T,
  onRun?: (result: T) => void,
): Promise<T> {
  const { member, keyspace, changes, options } = services;
  const { routing } = member;
  const unavailability = services.unavailability();
  if (unavailability !== undefined) throw new ReplyError(unavailability);
  const routable = (): boolean => routing.slotTable !== undefined;
  if (!routable() && !(await routing.changed.until(routable, options.leaderWaitMs))) {
    throw new ReplyError('TRYAGAIN this member has yet to hear from a leader');
  }
  return new Promise((resolve, reject) => {
    let result: T;
    void member.executor.execute({
      stale: false,
      mayGrow: false,
      cancelled: false,
      declare: (claims) => keys.forEach((key) => claims.add(routing.shardOf(key), lockName(key))),
      run() {
        changes.begin();
        keyspace.begin(db, false);
        result = run(keyspace);
      },
      undo: () => changes.drop(),
      done(hold, wrote) {
        changes.keep();
        onRun?.(result);
        void hold.settled().then((outcome) => {
          if (outcome === 'committed') resolve(result);
          else reject(new ReplyError(outcome === 'unknown' && wrote ? UNCERTAIN : NOT_APPLIED));
        });
      },
      fail: (error) => reject(new ReplyError(error)),
    });
  });
}
