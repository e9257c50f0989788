import { KIB, MIB } from '../../host/limits.ts';

/** A link's queues, most urgent first. Order holds within a lane only. */
export const Lane = { control: 0, log: 1, calls: 2, bulk: 3 } as const;
export type Lane = (typeof Lane)[keyof typeof Lane];
const LANES = Object.values(Lane);

export function isLane(value: unknown): value is Lane {
  return LANES.includes(value as Lane);
}

/** A frame is its size (u32), its lane with this bit if the message goes on, and a piece of one message. */
const MORE = 0x80;
const HEADER_BYTES = 5;
/** So a heartbeat waits behind at most this much of a larger message, and what the kernel holds. */
const MAX_FRAME_BYTES = 256 * KIB;
/** Room for the largest reply to a forwarded run. */
export const MAX_MESSAGE_BYTES = 640 * MIB;
/** Two pieces of a message that together are no larger than this are joined, or a trickle would cost an object a byte. */
const JOINED_PIECE_BYTES = KIB;

interface Outgoing {
  readonly parts: Buffer[];
  remainingBytes: number;
}

/** Messages on their way out, cut into frames in order of urgency. */
export class FrameWriter {
  readonly #lanes: Outgoing[][] = LANES.map(() => []);
  #queuedBytes = 0;
  #queuedMessages = 0;

  get queuedBytes(): number {
    return this.#queuedBytes;
  }

  queuedBytesIn(lane: Lane): number {
    return this.#lanes[lane].reduce((sum, { remainingBytes }) => sum + remainingBytes, 0);
  }

  /** Takes over `parts`, whose bytes in order are the message. */
  add(lane: Lane, parts: Buffer[]): void {
    let sizeBytes = 0;
    for (const part of parts) sizeBytes += part.length;
    this.#lanes[lane].push({ parts, remainingBytes: sizeBytes });
    this.#queuedBytes += sizeBytes;
    this.#queuedMessages++;
  }

  /** The frames for one write. */
  take(): Buffer {
    const output = Buffer.allocUnsafe(
      Math.min(this.#queuedBytes + this.#queuedMessages * HEADER_BYTES, MAX_FRAME_BYTES),
    );
    let end = 0;
    for (const lane of LANES) {
      const queue = this.#lanes[lane];
      let finished = 0;
      while (finished < queue.length && end + HEADER_BYTES < output.length) {
        end = this.#writeFrame(lane, queue[finished], output, end);
        if (queue[finished].remainingBytes === 0) finished++;
      }
      if (finished > 0) queue.splice(0, finished);
      this.#queuedMessages -= finished;
    }
    return output.subarray(0, end);
  }

  #writeFrame(lane: Lane, message: Outgoing, output: Buffer, start: number): number {
    const sizeBytes = Math.min(message.remainingBytes, output.length - start - HEADER_BYTES);
    message.remainingBytes -= sizeBytes;
    this.#queuedBytes -= sizeBytes;
    output.writeUInt32LE(sizeBytes, start);
    output[start + 4] = lane | (message.remainingBytes > 0 ? MORE : 0);

    const end = start + HEADER_BYTES + sizeBytes;
    const { parts } = message;
    let used = 0;
    for (let at = start + HEADER_BYTES; at < end;) {
      const part = parts[used];
      const piece = part.length <= end - at ? part : part.subarray(0, end - at);
      output.set(piece, at);
      at += piece.length;
      if (piece === part) used++;
      else parts[used] = part.subarray(piece.length);
    }
    if (message.remainingBytes > 0) parts.splice(0, used);
    return end;
  }
}

/** Puts messages together again from a stream of frames. */
export class FrameReader {
  /** Small until the handshake has shown the other end to be a member. */
  maxMessageBytes = 4 * KIB;

  readonly #deliver: (message: Buffer) => void;
  readonly #partial = LANES.map(() => ({ pieces: [] as Buffer[], sizeBytes: 0 }));
  readonly #header = Buffer.alloc(HEADER_BYTES);
  #headerBytes = 0;
  #missingBytes = 0;

  constructor(deliver: (message: Buffer) => void) {
    this.#deliver = deliver;
  }

  /** Throws if the stream is not made of frames. */
  feed(chunk: Buffer): void {
    for (let at = 0; at < chunk.length;) {
      if (this.#headerBytes < HEADER_BYTES) {
        this.#header[this.#headerBytes++] = chunk[at++];
        if (this.#headerBytes === HEADER_BYTES) this.#startFrame();
        continue;
      }
      const piece = chunk.subarray(at, at + this.#missingBytes);
      const message = this.#partial[this.#header[4] & ~MORE];
      addPiece(message.pieces, piece);
      at += piece.length;
      this.#missingBytes -= piece.length;
      if (this.#missingBytes > 0) return;
      this.#headerBytes = 0;
      if (this.#header[4] & MORE) continue;
      const whole = message.pieces.length === 1 ? message.pieces[0] : Buffer.concat(message.pieces);
      message.pieces.length = message.sizeBytes = 0;
      this.#deliver(whole);
    }
  }

  #startFrame(): void {
    const lane = this.#header[4] & ~MORE;
    this.#missingBytes = this.#header.readUInt32LE(0);
    if (lane >= LANES.length || this.#missingBytes === 0 || this.#missingBytes > MAX_FRAME_BYTES) {
      throw new Error('the other end does not speak the peer protocol');
    }
    this.#partial[lane].sizeBytes += this.#missingBytes;
    if (this.#partial[lane].sizeBytes > this.maxMessageBytes) {
      throw new Error(`a message is over ${this.maxMessageBytes} bytes`);
    }
  }
}

function addPiece(pieces: Buffer[], piece: Buffer): void {
  const last = pieces.length - 1;
  if (last < 0 || pieces[last].length + piece.length > JOINED_PIECE_BYTES) pieces.push(piece);
  else pieces[last] = Buffer.concat([pieces[last], piece]);
}
