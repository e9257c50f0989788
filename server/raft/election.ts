import { votersOf } from '../wal/entry.ts';
import type { ShardLog } from '../wal/shard-log.ts';
import type { Campaign, Verdict, VoteRequest } from './messages.ts';
import { isElected } from './quorum.ts';

/** One attempt to be elected, or to learn whether an attempt would succeed. */
export class Election {
  readonly request: VoteRequest;
  readonly voters: readonly string[];
  readonly #verdicts = new Map<string, Verdict>();

  constructor(log: ShardLog, campaign: Campaign) {
    const { lastIndex, lastTerm } = log;
    this.request = { kind: 'vote-request', term: log.hardState.term + 1, campaign, lastIndex, lastTerm };
    this.voters = votersOf(log.configuration.members);
  }

  /** Returns whether the election is won. */
  count(from: string, verdict: Verdict): boolean {
    this.#verdicts.set(from, verdict);
    return isElected(this.voters, this.#verdicts);
  }
}

/** Positive if the candidate's log is more up to date than `log`, and negative if it is less. */
export function compareLogs(request: VoteRequest, log: ShardLog): number {
  return request.lastTerm - log.lastTerm || request.lastIndex - log.lastIndex;
}

/**
 * A member votes whatever its configuration says, since it may have been promoted without knowing. One with a damaged
 * log never does: the entries that it lost were promised to be durable.
 */
export function judge(from: string, request: VoteRequest, log: ShardLog): Verdict {
  const { term, vote, loss } = log.hardState;
  const free = request.term > term || (request.term === term && (vote === null || vote === from));
  if (!free || loss === 'damaged' || compareLogs(request, log) < 0) return 'no';
  return loss === 'none' ? 'yes' : 'unsure';
}

/**
 * A voter may stand. So may one whose removal is not known to be committed: its log may be the only one that can win,
 * though its own vote no longer counts.
 */
export function mayStand(id: string, log: ShardLog, commitIndex: number): boolean {
  if (log.hardState.loss === 'damaged') return false;
  const { index, members } = log.configuration;
  if (votersOf(members).includes(id)) return true;
  return index > Math.max(commitIndex, log.baseIndex) && votersOf(log.configurationAt(index - 1)).includes(id);
}
