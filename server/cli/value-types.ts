import { isIP } from 'node:net';
import { parseAddress } from '../host/network.ts';

/** How the text of a flag, a variable or a line of YAML becomes a value, and back. */
export interface ValueType<T> {
  /** Stands for the value in help. */
  readonly placeholder: string;
  /** Completes "expected ...". */
  readonly allowed: string;
  /** Undefined if the text is not allowed. */
  parse(text: string): T | undefined;
  format(value: T): string;
}

export function integer(least: number, most: number): ValueType<number> {
  return {
    placeholder: 'n',
    allowed: `a whole number from ${least} to ${most}`,
    parse: (text) => (/^\d+$/.test(text) ? within(Number(text), least, most) : undefined),
    format: String,
  };
}

export const port: ValueType<number> = { ...integer(0, 65535), placeholder: 'port' };

export const ratio: ValueType<number> = {
  placeholder: 'ratio',
  allowed: 'a number from 0 to 1',
  parse: (text) => (/^\d*\.?\d+(e-\d+)?$/.test(text) ? within(Number(text), 0, 1) : undefined),
  format: String,
};

const UNIT_PREFIXES = ['', 'K', 'M', 'G', 'T'];

/** A count of bytes, with units as Kubernetes reads them: `Mi` and `MiB` are 2^20, `M` and `MB` are 10^6. */
export function size(leastBytes: number, mostBytes: number): ValueType<number> {
  const format = (bytes: number): string => {
    const power = UNIT_PREFIXES.findLastIndex((_, index) => bytes > 0 && bytes % 1024 ** index === 0);
    return power <= 0 ? String(bytes) : `${bytes / 1024 ** power}${UNIT_PREFIXES[power]}iB`;
  };
  return {
    placeholder: 'size',
    allowed: `a size from ${format(leastBytes)} to ${format(mostBytes)}`,
    parse(text) {
      const match = /^(\d+(?:\.\d+)?) ?(?:([KMGT])(I?))?B?$/.exec(text.toUpperCase());
      if (match === null) return undefined;
      const unit = (match[3] === 'I' ? 1024 : 1000) ** UNIT_PREFIXES.indexOf(match[2] ?? '');
      return within(Math.round(Number(match[1]) * unit), leastBytes, mostBytes);
    },
    format,
  };
}

export function oneOf<const T extends string>(...choices: T[]): ValueType<T> {
  return {
    placeholder: choices.join('|'),
    allowed: `${choices.slice(0, -1).join(', ')} or ${choices[choices.length - 1]}`,
    parse: (text) => choices.find((choice) => choice === text.toLowerCase()),
    format: String,
  };
}

export const boolean: ValueType<boolean> = {
  placeholder: 'true|false',
  allowed: 'true or false',
  parse: (text) => (/^(true|yes|on|1)$/i.test(text) ? true : /^(false|no|off|0)$/i.test(text) ? false : undefined),
  format: String,
};

export const path: ValueType<string> = textType('path', 'a path', (text) => text !== '');

export const hostName: ValueType<string> = textType(
  'host',
  'an IP address or a host name',
  (text) => isIP(text) !== 0 || /^(?![\d.]+$)\w[\w.-]*$/.test(text),
);

export const address: ValueType<string> = textType(
  'host:port',
  'host:port or [IPv6]:port',
  (text) => parseAddress(text) !== undefined,
);

function textType(placeholder: string, allowed: string, accepts: (text: string) => boolean): ValueType<string> {
  return { placeholder, allowed, parse: (text) => (accepts(text) ? text : undefined), format: String };
}

function within(value: number, least: number, most: number): number | undefined {
  return value >= least && value <= most ? value : undefined;
}
