import { areWholeRecords } from '../../bitcask/record.ts';
import type { Message } from '../../raft/messages.ts';
import type { Raft } from '../../raft/raft.ts';
import { votersOf } from '../../wal/entry.ts';
import { MAX_POSITION } from './shape.ts';

/**
 * Throws if no sound member could have sent the message. Raft itself believes what it is told, and what it has once
 * logged would stop this member at every start.
 */
export function checkRaftMessage(raft: Raft, from: string, message: Message): void {
  if (message.kind === 'inquiry' || message.kind === 'removed') return;
  if (message.term >= MAX_POSITION) throw new Error('it names a term that is out of range');
  if (message.kind !== 'append' && message.kind !== 'heartbeat' && message.kind !== 'take-over') return;
  // From a voter, the same claim means that the group has two leaders, and Raft halts.
  if (raft.state === 'leader' && message.term === raft.term && !votersOf(raft.configuration).includes(from)) {
    throw new Error("it claims to lead in this member's term");
  }
  if (message.kind !== 'append') return;
  for (const { kind, data } of message.entries) {
    if (kind === 'data' && !areWholeRecords(data)) throw new Error('it sent an entry that is not made of records');
  }
}
