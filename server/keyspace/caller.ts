/**
 * The user whose command is running, for what cannot be checked before it starts. `command` is a name in the command
 * table.
 */
export interface Caller {
  permits(command: string, args: readonly Buffer[]): boolean;
  /** Throws `ReplyError` unless the user may have a script run the command. */
  admitFromScript(command: string, args: readonly Buffer[]): void;
  /** Whether the user may run the command, and have it read keys that it does not name. */
  readsAnyKey(command: string, args: readonly Buffer[]): boolean;
}
