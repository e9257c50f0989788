import type { ObjectStore } from '../backup/object-store.ts';
import { parseValue } from './resolve-settings.ts';
import type { ValueType } from './value-types.ts';

/** `prefix` is empty or ends in a slash. */
export type Location = { readonly directory: string } | { readonly bucket: string; readonly prefix: string };

export interface S3Flags {
  readonly s3Endpoint?: string;
  readonly s3Region?: string;
  readonly s3Addressing?: 'path' | 'virtual';
  readonly s3TimeoutMs: number;
}

export const location: ValueType<Location> = {
  placeholder: 'location',
  allowed: 'a directory or s3://BUCKET/PREFIX',
  parse(text) {
    if (!/^\w+:\//.test(text)) return text === '' ? undefined : { directory: text };
    const match = /^s3:\/\/(\w[\w.-]*)(\/.*)?$/.exec(text);
    const steps = (match?.[2] ?? '').split('/').filter((step) => step !== '');
    // A URL would lose such steps on its way to the server.
    if (match === null || steps.some((step) => step === '.' || step === '..')) return undefined;
    return { bucket: match[1], prefix: steps.map((step) => `${step}/`).join('') };
  },
  format: (place) => ('directory' in place ? place.directory : `s3://${place.bucket}/${place.prefix}`),
};

export const url: ValueType<string> = {
  placeholder: 'url',
  allowed: 'a URL that starts with http:// or https://',
  parse: (text) => (/^https?:\/\//.test(text) && URL.canParse(text) ? text : undefined),
  format: String,
};

/** The AWS SDK is large, and is loaded only for a bucket. */
export async function openStore(place: Location, flags: S3Flags, signal: AbortSignal): Promise<ObjectStore> {
  if ('directory' in place) return new (await import('../backup/directory-store.ts')).DirectoryStore(place.directory);
  const variable = ['AWS_ENDPOINT_URL_S3', 'AWS_ENDPOINT_URL'].find((name) => process.env[name]);
  const endpoint =
    flags.s3Endpoint ??
    (variable === undefined ? undefined : parseValue(url, process.env[variable] ?? '', `the variable ${variable}`));
  // Its warning is about later versions of itself, which is nothing that a user can act on.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
  const { S3Store } = await import('../backup/s3-store.ts');
  const { s3Region: region, s3Addressing: addressing, s3TimeoutMs: timeoutMs } = flags;
  return new S3Store({ ...place, endpoint, region, addressing, timeoutMs, signal });
}
