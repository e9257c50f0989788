import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { writeFiles } from '../../support/certificates.ts';
import { outputOf } from '../../support/program.ts';
import { tempFolder } from '../../support/temp-folder.ts';

export const PASSWORD = 'app-secret';
export const ADMIN_PASSWORD = 'root-secret';

/** Runs the commands of docs/tls.md that make certificates, and adds `password` and `admin-password`. */
export async function documentedFiles(): Promise<(name: string) => string> {
  const folder = tempFolder();
  const [, script] = /```sh\n(.*?)```/s.exec(readFileSync(new URL('../../../docs/tls.md', import.meta.url), 'utf8'))!;
  await outputOf('sh', ['-ec', script], { cwd: folder });
  writeFiles({ password: `${PASSWORD}\n`, 'admin-password': `\ufeff${ADMIN_PASSWORD}\r\n` }, folder);
  return (name) => join(folder, name);
}
