/** `\p{Cc}` is ASCII's controls and those after it, which terminals obey too. The other two end a line for some readers. */
const IN_TEXT = /[\p{Cc}\p{Zl}\p{Zp}]/gu;
/** Bytes past ASCII are parts of characters. */
const IN_BYTES = /[^ -~\x80-\xff]/g;

function escape(character: string): string {
  const code = character.charCodeAt(0).toString(16);
  return code.length > 2 ? `\\u${code}` : `\\x${code.padStart(2, '0')}`;
}

/** Makes a user's text safe to show to somebody else: it stays on its line, and cannot steer a terminal. */
export function escapeControls(text: string): string {
  return text.replace(IN_TEXT, escape);
}

/** The same for bytes that are held as Latin-1. */
export function escapeControlBytes(bytes: string): string {
  return bytes.replace(IN_BYTES, escape);
}
