/** One RESP value, with nothing lost. */
export interface Frame {
  /** The type byte, such as `$` or `%`. */
  readonly type: string;
  /** The string, number or message; for an aggregate or a RESP2 null, its length. */
  readonly text: string;
  /** Those of a map alternate between key and value. */
  readonly items: readonly Frame[];
  /** All its bytes, as Latin-1. */
  readonly raw: string;
}

export function parseFrame(source: string, start = 0): Frame {
  const type = source[start];
  const lineEnd = source.indexOf('\r\n', start);
  let text = source.slice(start + 1, lineEnd);
  let end = lineEnd + 2;
  const items: Frame[] = [];
  if ('$=!'.includes(type) && text !== '-1') {
    text = source.slice(end, end + Number(text));
    end += text.length + 2;
  } else if ('*~>%'.includes(type)) {
    while (items.length < Number(text) * (type === '%' ? 2 : 1)) {
      items.push(parseFrame(source, end));
      end += items[items.length - 1].raw.length;
    }
  }
  return { type, text, items, raw: source.slice(start, end) };
}

export const isError = (frame: Frame): boolean => frame.type === '-';
export const isNull = (frame: Frame): boolean => ['_\r\n', '$-1\r\n', '*-1\r\n'].includes(frame.raw);
export const isAggregate = (frame: Frame): boolean => '*~>%'.includes(frame.type) && !isNull(frame);

/** The strings and numbers in a frame, at any depth. */
export function leavesOf(frame: Frame): string[] {
  if (isAggregate(frame)) return frame.items.flatMap(leavesOf);
  return isNull(frame) ? [] : [frame.text];
}

/** The types and the lengths of aggregates, without the contents. */
export function shapeOf(frame: Frame): string {
  if (isAggregate(frame)) return `${frame.type}[${frame.items.map(shapeOf).join('')}]`;
  return isNull(frame) ? frame.raw : frame.type;
}

/** As redis-cli reads and prints strings. */
export function quote(text: string): string {
  if (/^[!#-&(-[\]-~]+$/.test(text)) return text;
  const named: Record<string, string> = { '\r': '\\r', '\n': '\\n', '"': '\\"', '\\': '\\\\' };
  const escape = (byte: string): string => named[byte] ?? `\\x${byte.charCodeAt(0).toString(16).padStart(2, '0')}`;
  return `"${text.replace(/[^ !#-[\]-~]/g, escape)}"`;
}
