/** Users as records of shard 0. docs/formats/users.md describes them. */
import { ABSENT, NEVER, type Records, VALUE_KIND } from '../bitcask/records.ts';
import { MAX_ALL_USERS_BYTES, MAX_USER_BYTES, MAX_USERS } from '../host/limits.ts';
import { USERS_SPACE } from '../keyspace/layout.ts';
import { ReplyError } from '../resp/reply.ts';
import type { UserRules } from './rules.ts';

/** A user's rules are JSON. */
export type UserRecord = readonly [name: string, rules: string];

export function listUsers(records: Records): UserRecord[] {
  return Array.from({ length: records.count(USERS_SPACE) }, (_, rank) => {
    const ref = records.at(USERS_SPACE, rank);
    return [records.keyOf(ref).toString('latin1'), records.valueOf(ref).toString('latin1')];
  });
}

export function readUser(records: Records, name: Buffer): UserRules | undefined {
  const ref = records.find(USERS_SPACE, name);
  return ref === ABSENT ? undefined : (JSON.parse(records.valueOf(ref).toString('latin1')) as UserRules);
}

/** Throws `ReplyError`, having written nothing, if a limit would be passed. */
export function writeUser(records: Records, name: Buffer, rules: UserRules): void {
  const value = Buffer.from(JSON.stringify(rules), 'latin1');
  if (name.length + value.length > MAX_USER_BYTES) throw userTooLargeError();
  const replaced = records.find(USERS_SPACE, name);
  const count = records.count(USERS_SPACE);
  if (replaced === ABSENT && count >= MAX_USERS) throw new ReplyError(`ERR a cluster may have ${MAX_USERS} users`);
  let sizeBytes = name.length + value.length;
  for (let rank = 0; rank < count; rank++) {
    const ref = records.at(USERS_SPACE, rank);
    if (ref !== replaced) sizeBytes += records.keyOf(ref).length + records.valueSizeOf(ref);
  }
  if (sizeBytes > MAX_ALL_USERS_BYTES) throw new ReplyError(`ERR all users may take ${MAX_ALL_USERS_BYTES} bytes`);
  records.put(USERS_SPACE, name, VALUE_KIND, value, NEVER);
}

/** Returns whether there was one. */
export function deleteUser(records: Records, name: Buffer): boolean {
  return records.delete(USERS_SPACE, name);
}

export function userTooLargeError(): ReplyError {
  return new ReplyError(`ERR a user may take ${MAX_USER_BYTES} bytes`);
}
