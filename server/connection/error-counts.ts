/** A script can make up any code, so only these are told apart. */
const CODES = ['ERR', 'WRONGTYPE', 'NOSCRIPT', 'NOAUTH', 'WRONGPASS', 'NOPERM', 'OOM', 'TRYAGAIN', 'UNCERTAIN'];
const SPACE = 0x20;

/** The error replies that this member has made, for its own clients or another's, by their first word. */
export class ErrorCounts {
  /** The last is for every other code. */
  readonly #counts = new Float64Array(CODES.length + 1);

  readonly note = (text: string): void => {
    let at = 0;
    while (at < CODES.length && !(text.startsWith(CODES[at]) && text.charCodeAt(CODES[at].length) === SPACE)) at++;
    this.#counts[at]++;
  };

  byCode(): Record<string, number> {
    return Object.fromEntries([...CODES, 'other'].map((code, at) => [code, this.#counts[at]]));
  }
}
