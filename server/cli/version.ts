import { existsSync, readFileSync } from 'node:fs';

// The package's root is two folders up from the source, and three from the build.
const source = new URL('../../package.json', import.meta.url);
const manifest = existsSync(source) ? source : new URL('../../../package.json', import.meta.url);

export const VERSION = (JSON.parse(readFileSync(manifest, 'utf8')) as { version: string }).version;
