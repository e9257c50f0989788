import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { DIST } from './firkin-member.ts';
import { tempFolder } from './temp-folder.ts';

export interface Patch {
  /** Under dist/server/. */
  readonly file: string;
  readonly sound: string;
  readonly broken: string;
}

/** Returns a copy of dist/ with a bug in it. */
export function plant({ file, sound, broken }: Patch): string {
  const root = tempFolder();
  cpSync(join(DIST, 'server'), join(root, 'dist/server'), { recursive: true });
  for (const name of ['package.json', 'node_modules']) symlinkSync(join(DIST, '..', name), join(root, name));
  const path = join(root, 'dist/server', file);
  const parts = readFileSync(path, 'utf8').split(sound);
  expect(parts.length - 1, `the places in ${file} that read "${sound}"`).toBe(1);
  writeFileSync(path, parts.join(broken));
  return join(root, 'dist');
}
