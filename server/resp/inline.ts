const ESCAPES: Readonly<Record<string, string>> = { n: '\n', r: '\r', t: '\t', b: '\b', a: '\x07' };

/** Spaces, then a word: bare characters, and perhaps one quoted part, which must end it. */
const WORD =
  /[ \t-\r]*(?=[^ \t-\r])([^ \t\r\n"']*)(?:"((?:[^"\\]|\\[^])*)"|'((?:[^'\\]|\\'|\\(?!'))*)')?(?=[ \t-\r]|$)/y;

/** Splits a line as typed into telnet, with Redis's quoting rules. Undefined if its quotes do not balance. */
export function splitInline(line: Buffer): Buffer[] | undefined {
  const text = line.toString('latin1').split('\0', 1)[0];
  const args: Buffer[] = [];
  let end = 0;
  WORD.lastIndex = 0;
  for (let match = WORD.exec(text); match !== null; match = WORD.exec(text)) {
    const [, bare, doubleQuoted = '', singleQuoted = ''] = match;
    args.push(Buffer.from(bare + unescape(doubleQuoted) + singleQuoted.replaceAll("\\'", "'"), 'latin1'));
    end = WORD.lastIndex;
  }
  return /^[ \t-\r]*$/.test(text.slice(end)) ? args : undefined;
}

function unescape(text: string): string {
  return text.replace(/\\(x[\da-fA-F]{2}|[^])/g, (_, escape: string) =>
    escape.length > 1 ? String.fromCharCode(parseInt(escape.slice(1), 16)) : (ESCAPES[escape] ?? escape),
  );
}
