const STAR = 0x2a;
const ANY = 0x3f;
const OPEN = 0x5b;
const ESCAPE = 0x5c;
const CLOSE = 0x5d;
const NEGATE = 0x5e;
const DASH = 0x2d;

const MISMATCH = -1;

/**
 * Redis's glob matching, with `*`, `?`, `[^a-z]` and `\`. As there, only the empty pattern matches the empty text.
 * Only the last star is ever retried, so the time is at most the product of the two lengths.
 */
export function matchesGlob(pattern: Buffer, text: Buffer): boolean {
  if (text.length === 0) return pattern.length === 0;
  let at = 0;
  let afterStar = MISMATCH;
  let starEnd = 0;
  for (let position = 0; position < text.length;) {
    if (pattern[at] === STAR) {
      afterStar = ++at;
      if (at === pattern.length) return true;
      starEnd = position;
      continue;
    }
    at = at < pattern.length ? matchByte(pattern, at, text[position++]) : MISMATCH;
    if (at === MISMATCH) {
      if (afterStar === MISMATCH) return false;
      at = afterStar;
      position = ++starEnd;
    }
  }
  while (pattern[at] === STAR) at++;
  return at === pattern.length;
}

/** The filter of KEYS and of the SCAN family, where no pattern and a lone star let everything through. */
export function passesFilter(pattern: Buffer | undefined, text: Buffer): boolean {
  return pattern === undefined || (pattern.length === 1 && pattern[0] === STAR) || matchesGlob(pattern, text);
}

/** Where the pattern goes on if its item at `at` matches `byte`. */
function matchByte(pattern: Buffer, at: number, byte: number): number {
  if (pattern[at] === ANY) return at + 1;
  if (pattern[at] === OPEN) return matchClass(pattern, at + 1, byte);
  const literalAt = pattern[at] === ESCAPE && at + 1 < pattern.length ? at + 1 : at;
  return pattern[literalAt] === byte ? literalAt + 1 : MISMATCH;
}

/** A class that is never closed ends with the pattern. */
function matchClass(pattern: Buffer, start: number, byte: number): number {
  const negated = pattern[start] === NEGATE;
  let isMember = false;
  let at = negated ? start + 1 : start;
  for (; at < pattern.length && pattern[at] !== CLOSE; at++) {
    if (pattern[at] === ESCAPE && at + 1 < pattern.length) {
      if (pattern[++at] === byte) isMember = true;
    } else if (pattern[at + 1] === DASH && at + 2 < pattern.length) {
      // Redis compares the ends of a range as signed bytes, in either order.
      const signed = (byte << 24) >> 24;
      if ((signed - pattern.readInt8(at)) * (signed - pattern.readInt8(at + 2)) <= 0) isMember = true;
      at += 2;
    } else if (pattern[at] === byte) {
      isMember = true;
    }
  }
  return isMember === negated ? MISMATCH : Math.min(at + 1, pattern.length);
}
