import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onCleanUp } from './clean-up.ts';

/** An empty folder that lasts until `cleanUp`. */
export function tempFolder(): string {
  const path = mkdtempSync(join(tmpdir(), 'firkin-'));
  // A process that was killed a moment ago may still finish a write, hence the retries.
  onCleanUp(() => rmSync(path, { recursive: true, force: true, maxRetries: 10 }));
  return path;
}
