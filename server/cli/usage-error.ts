/** The user asked for something that cannot be meant. The program prints the message and exits with status 2. */
export class UsageError extends Error {}
