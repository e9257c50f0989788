// What `firkin/bitcask` exports. See docs/embedding.md.
export { DirectoryInUseError } from '../host/directory-lock.ts';
export { Bitcask, type BitcaskOptions, type Bytes, type SetOptions } from './embedded.ts';
export { DamagedRecordError, DamagedStoreError, DiskFullError } from './errors.ts';
export { verify, type VerifyOptions, type VerifyReport } from './verify.ts';
export type { BadRecord } from './verify-segment.ts';
