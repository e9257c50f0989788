import { join } from 'node:path';
import { messageOf } from '../host/assert.ts';
import type { Disk } from '../host/disk.ts';
import { FILE_HEADER_BYTES } from '../host/small-file.ts';
import { blockingReader, FileWindow } from './file-window.ts';
import { readHints } from './hints.ts';
import type { ListedSegment } from './manifest.ts';
import {
  checksumAt,
  isSound,
  looksLikeHeader,
  RECORD_HEADER_BYTES,
  RecordHeader,
  recordSizeAt,
  timestampAt,
} from './record.ts';
import { checkSegmentFile } from './recovery.ts';
import { hintName, segmentName } from './segment.ts';
import { type RecordVisitor, scanSegment } from './segment-scan.ts';

const MAX_LISTED_PER_SEGMENT = 10_000;

export interface VerifyJob extends ListedSegment {
  readonly directory: string;
}

/** The fields are those found on disk, so any of them may be the damaged one. */
export interface BadRecord {
  readonly segment: string;
  readonly position: number;
  readonly checksum: number;
  readonly timestampMs: number;
  readonly expiryMs: number;
  readonly keySize: number;
  readonly valueSize: number;
}

export interface Findings {
  soundRecords: number;
  readonly badRecords: BadRecord[];
  /** Damage that is not to one record. Each names a file. */
  readonly problems: string[];
}

/** Checks every record of a segment, going on after a bad one, and then its hints. It blocks while it reads. */
export async function verifySegment(
  disk: Disk,
  job: VerifyJob,
  onChecked: (sizeBytes: number) => void,
): Promise<Findings> {
  const findings: Findings = { soundRecords: 0, badRecords: [], problems: [] };
  const path = join(job.directory, segmentName(job.id));
  try {
    checkSegmentFile(disk, job.directory, job);
  } catch (error) {
    findings.problems.push(messageOf(error));
  }
  try {
    if (disk.exists(path)) await verifyRecords(disk, path, job.sizeBytes, findings, onChecked);
    await verifyHints(disk, job, findings);
  } catch (error) {
    findings.problems.push(`cannot read ${path} or its hints: ${messageOf(error)}`);
  }
  return findings;
}

async function verifyRecords(
  disk: Disk,
  path: string,
  listedBytes: number,
  findings: Findings,
  onChecked: (sizeBytes: number) => void,
): Promise<void> {
  const file = disk.open(path, 'read');
  try {
    const window = new FileWindow(blockingReader(file), Math.min(listedBytes, file.sizeBytes()));
    const header = new RecordHeader();
    let reached = 0;
    let reported = 0;
    const visitor: RecordVisitor = {
      header,
      visit(position) {
        findings.soundRecords++;
        reached = position;
      },
      pause() {
        onChecked(reached - reported);
        reported = reached;
        return Promise.resolve();
      },
    };
    let position = await scanSegment(window, FILE_HEADER_BYTES, visitor);
    while (position < window.endPosition && findings.badRecords.length < MAX_LISTED_PER_SEGMENT) {
      findings.badRecords.push(await describe(window, path, position));
      position = await scanSegment(window, await nextRecord(window, position), visitor);
    }
    if (position < window.endPosition) findings.problems.push(`${path} has more bad records, from byte ${position} on`);
    onChecked(listedBytes - reported);
  } finally {
    file.close();
  }
}

async function describe(window: FileWindow, segment: string, position: number): Promise<BadRecord> {
  const bytes = Buffer.alloc(RECORD_HEADER_BYTES);
  await window.load(position, Math.min(bytes.length, window.endPosition - position));
  window.bytes.copy(bytes, 0, window.offsetOf(position));
  const { expiryMs, keySize, valueSize } = new RecordHeader().read(bytes, 0);
  return {
    segment,
    position,
    checksum: checksumAt(bytes, 0),
    timestampMs: timestampAt(bytes, 0),
    expiryMs,
    keySize,
    valueSize,
  };
}

/** Trusts the sizes of a bad record if they lead to a header. Otherwise searches, byte by byte, for a sound record. */
async function nextRecord(window: FileWindow, bad: number): Promise<number> {
  const end = window.endPosition;
  if (!(await window.load(bad, RECORD_HEADER_BYTES))) return end;
  const declared = bad + recordSizeAt(window.bytes, window.offsetOf(bad));
  if (declared === end) return end;
  if ((await window.load(declared, RECORD_HEADER_BYTES)) && looksLikeHeader(window.bytes, window.offsetOf(declared))) {
    return declared;
  }
  for (let position = bad + RECORD_HEADER_BYTES; ; position++) {
    if (!window.has(position, RECORD_HEADER_BYTES) && !(await window.load(position, RECORD_HEADER_BYTES))) return end;
    if (!looksLikeHeader(window.bytes, window.offsetOf(position))) continue;
    const sizeBytes = recordSizeAt(window.bytes, window.offsetOf(position));
    if ((await window.load(position, sizeBytes)) && isSound(window.bytes, window.offsetOf(position), sizeBytes)) {
      return position;
    }
  }
}

/** A hint file may be missing, or unfinished after a crash. One that was finished and synced must be whole. */
async function verifyHints(disk: Disk, job: VerifyJob, findings: Findings): Promise<void> {
  const path = join(job.directory, hintName(job.id));
  if (job.hintBytes === 0 || !disk.exists(path)) return;
  const visitor = { header: new RecordHeader(), visit: () => undefined, pause: () => Promise.resolve() };
  const { hintBytes, segmentBytes } = await readHints(disk, path, job, visitor);
  if (segmentBytes < job.sizeBytes) {
    findings.problems.push(`${path} is damaged from byte ${hintBytes} on; the next start rebuilds it from its segment`);
  }
}
