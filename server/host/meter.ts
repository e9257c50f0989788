/** Hears of memory as it is taken, so that a command is stopped at its limit and not after it. */
export interface Meter {
  /** The most that a connection's replies may come to now. */
  readonly replyLimitBytes: number;
  /** Before a record is staged. It throws, to have the command undone, if the command has written too much. */
  willWrite(sizeBytes: number): void;
  /** Before a reply grows large. It throws, to have the command undone and run later, if earlier ones have not left. */
  willReplyAtLength(): void;
  /** For a buffer that work has just filled. */
  didAllocate(sizeBytes: number): void;
}
