import { AdminClient, AdminError } from '../../admin/client.ts';
import type { Position, Source } from './replica-link.ts';

/** Asks the source how far it has got, on a connection of its own: a replica's link does not tell. */
export class SourceProbe {
  readonly #source: Source;
  #client: AdminClient | undefined;

  constructor(source: Source) {
    this.#source = source;
  }

  /** The fields of one section of INFO. Rejects with `AdminError`, and then connects anew at the next call. */
  async info(section: string): Promise<Partial<Record<string, string>>> {
    try {
      const text = String(await (this.#client ??= await AdminClient.connect(this.#source)).call(['INFO', section]));
      return Object.fromEntries(Array.from(text.matchAll(/^(\w+):(.*)/gm), ([, name, value]) => [name, value]));
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** `undefined` if the source does not say. */
  async position(): Promise<Position | undefined> {
    try {
      const { master_replid: historyId, master_repl_offset: offset } = await this.info('replication');
      return historyId === undefined || offset === undefined ? undefined : { historyId, offset: Number(offset) };
    } catch (error) {
      if (error instanceof AdminError) return undefined;
      throw error;
    }
  }

  close(): void {
    this.#client?.close();
    this.#client = undefined;
  }
}
