import type { Member } from '../cluster/member.ts';
import { Lane } from '../cluster/peers/frames.ts';
import { procedure } from '../cluster/peers/procedure.ts';
import { is } from '../cluster/peers/shape.ts';
import type { ClientBudget } from './client-budget.ts';

/** Tells a member whether the sender's clients are behind with reading their replies. */
const BACKED_UP = procedure<{ readonly backedUp: boolean }>('backed-up', { backedUp: is.flag }, {}, Lane.control);

/**
 * Keeps large replies from being made faster than they leave. They may pile up at this member's clients, on its links,
 * or at the clients of a member that forwards to it.
 */
export class ReplyPacer {
  /** The replies to other members' clients that wait for a commit. */
  relayedBytes = 0;

  readonly #member: Member;
  readonly #budget: ClientBudget;
  readonly #backedUpMembers = new Set<string>();
  #backedUp = false;

  constructor(member: Member, budget: ClientBudget) {
    this.#member = member;
    this.#budget = budget;
    member.peers.serve(BACKED_UP, ({ backedUp }, from) => {
      if (backedUp) this.#backedUpMembers.add(from);
      else this.#backedUpMembers.delete(from);
      return {};
    });
    member.peers.listen({ onLost: (id) => this.#backedUpMembers.delete(id) });
  }

  tick(): void {
    const { meter, peers } = this.#member;
    const backedUp = this.#budget.isBackedUp();
    if (backedUp !== this.#backedUp) for (const id of peers.linked()) peers.notify(id, BACKED_UP, { backedUp });
    this.#backedUp = backedUp;
    meter.linksBackedUp = peers.queuedCallBytes() + this.relayedBytes > meter.limits.clientBytes / 8;
    meter.clientsBackedUp = backedUp || this.#backedUpMembers.size > 0;
  }
}
