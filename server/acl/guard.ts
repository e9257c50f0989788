import type { Caller } from '../keyspace/caller.ts';
import { ReplyError } from '../resp/reply.ts';
import { type Incident, MAX_LOGGED_BYTES } from './incident-log.ts';
import type { Denial, Permissions } from './permissions.ts';

/** A script can be refused a million times, and only the first of a job, or of a forwarded run, are reported. */
export const MAX_INCIDENTS = 128;

const CHANGED =
  'NOPERM ACLs rules changed between the moment the transaction was accumulated and the EXEC call. ' +
  'This command is no longer allowed for the following reason: no permission to';

const CLIENT_ERRORS = {
  key: 'access one of the keys used as arguments',
  channel: 'access one of the channels used as arguments',
};
const EXEC_ERRORS = {
  command: `${CHANGED} execute the command or subcommand`,
  key: `${CHANGED} touch the specified keys`,
  channel: `${CHANGED} access one of the channels used as arguments`,
};
const SCRIPT_ERRORS = {
  command: "ERR The user executing the script can't run this command or subcommand",
  key: "ERR The user executing the script can't access at least one of the keys mentioned in the command arguments",
  channel: "ERR The user executing the script can't publish to the channel mentioned in the command",
};

/** What is wrong with a request, as ACL LOG and ACL DRYRUN name it. */
export function objectOf({ reason, at }: Denial, command: string, args: readonly Buffer[]): string {
  return reason === 'command' ? command : args[at].toString('latin1', 0, MAX_LOGGED_BYTES);
}

export function denialError({ reason }: Denial, command: string): ReplyError {
  const refused = reason === 'command' ? `run the '${command}' command` : CLIENT_ERRORS[reason];
  return new ReplyError(`NOPERM this user has no permissions to ${refused}`);
}

/** Checks the commands within the jobs of one connection. An attempt may be undone, and its incidents with it. */
export class Guard implements Caller {
  user: { readonly permissions: Permissions };
  /** Those of the attempt that is running. */
  readonly incidents: Incident[] = [];

  constructor(user: Guard['user']) {
    this.user = user;
  }

  permits(command: string, args: readonly Buffer[]): boolean {
    return this.user.permissions.denial(command, args) === undefined;
  }

  admitFromScript(command: string, args: readonly Buffer[]): void {
    this.#admit(command, args, 'lua', SCRIPT_ERRORS);
  }

  /** Throws `ReplyError` for a command that has lost its right since it was queued. */
  admitFromExec(command: string, args: readonly Buffer[]): void {
    this.#admit(command, args, 'multi', EXEC_ERRORS);
  }

  readsAnyKey(command: string, args: readonly Buffer[]): boolean {
    return this.user.permissions.readsAnyKey(command, args);
  }

  #admit(command: string, args: readonly Buffer[], context: Incident['context'], errors: typeof EXEC_ERRORS): void {
    const denial = this.user.permissions.denial(command, args);
    if (denial === undefined) return;
    if (this.incidents.length < MAX_INCIDENTS) {
      this.incidents.push({ reason: denial.reason, context, object: objectOf(denial, command, args) });
    }
    throw new ReplyError(errors[denial.reason]);
  }
}
