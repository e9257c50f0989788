import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { encodeRequest } from './raw-client.ts';

const CONNECTIONS = 8;
const BATCH_BYTES = 64 * 1024;
const OK = '+OK\r\n';

/** Sixteen bytes, and what `redis-benchmark -r` asks for. */
export const keyAt = (index: number): string => `key:${String(index).padStart(12, '0')}`;

export interface BulkLoad {
  readonly from?: number;
  readonly to: number;
  readonly step?: number;
  readonly valueBytes: number;
}

/** Sets the keys of a range to incompressible values, on loopback, as fast as the server takes them. */
export async function bulkLoad(port: number, { from = 0, to, step = 1, valueBytes }: BulkLoad): Promise<void> {
  const request = () => encodeRequest(['SET', keyAt(0), randomBytes(valueBytes)]);
  const requestBytes = request().length;
  const keyOffset = request().indexOf(keyAt(0));
  const perBatch = Math.ceil(BATCH_BYTES / requestBytes);
  let next = from;
  const connection = async () => {
    const batch = Buffer.concat(Array.from({ length: perBatch }, request));
    const socket = net.connect({ host: '127.0.0.1', port, noDelay: true }).setEncoding('latin1');
    await once(socket, 'connect');
    const chunks = socket[Symbol.asyncIterator]();
    try {
      while (next < to) {
        let count = 0;
        for (; count < perBatch && next < to; count++, next += step) {
          batch.write(keyAt(next), count * requestBytes + keyOffset, 'latin1');
        }
        socket.write(batch.subarray(0, count * requestBytes));
        for (let missing = OK.repeat(count); missing !== '';) {
          const { value } = await chunks.next();
          if (value === undefined || !missing.startsWith(value)) {
            throw new Error(`a SET got ${value?.replaceAll(OK, '').slice(0, 200) ?? 'a closed connection'}`);
          }
          missing = missing.slice(value.length);
        }
      }
    } finally {
      socket.destroy();
    }
  };
  await Promise.all(Array.from({ length: CONNECTIONS }, connection));
}
