import { ByteReader, ByteWriter, MalformedBytesError } from '../wal/bytes.ts';
import { decodeConfiguration, ENTRY_KINDS, type Entry } from '../wal/entry.ts';
import { CAMPAIGNS, VERDICTS, type Append, type Message } from './messages.ts';

const KINDS: readonly Message['kind'][] = [
  'append',
  'accepted',
  'rejected',
  'heartbeat',
  'heartbeat-reply',
  'vote-request',
  'vote',
  'take-over',
  'inquiry',
  'removed',
];

/** Pushes the message onto `chunks`, and returns its size in bytes. The data of entries is not copied. */
export function encodeMessage(message: Message, chunks: Buffer[]): number {
  const head = writeFields(new ByteWriter().choice(KINDS, message.kind), message).take();
  chunks.push(head);
  let sizeBytes = head.length;
  if (message.kind === 'append') {
    for (const { data } of message.entries) {
      if (data.length > 0) chunks.push(data);
      sizeBytes += data.length;
    }
  }
  return sizeBytes;
}

function writeFields(writer: ByteWriter, message: Message): ByteWriter {
  if (message.kind === 'inquiry' || message.kind === 'removed') return writer.number(message.index);
  writer.number(message.term);
  switch (message.kind) {
    case 'append':
      writer.number(message.previousIndex).number(message.previousTerm).number(message.commitIndex);
      return writer.list(message.entries, ({ term, kind, data }) =>
        writer.number(term).choice(ENTRY_KINDS, kind).number(data.length),
      );
    case 'accepted':
      return writer.number(message.incarnation).number(message.matchIndex);
    case 'rejected':
      writer.number(message.incarnation).number(message.previousIndex);
      return writer.number(message.hintIndex).number(message.hintTerm);
    case 'heartbeat':
      writer.number(message.incarnation).number(message.matchIndex).number(message.commitIndex);
      return writer.number(message.lastIndex).number(message.read);
    case 'heartbeat-reply':
      writer.number(message.incarnation).number(message.read);
      return writer.flag(message.recovering).flag(message.wantsSnapshot);
    case 'vote-request':
      return writer.choice(CAMPAIGNS, message.campaign).number(message.lastIndex).number(message.lastTerm);
    case 'vote':
      return writer.choice(CAMPAIGNS, message.campaign).choice(VERDICTS, message.verdict);
    case 'take-over':
      return writer;
  }
}

/** Decodes exactly one message, or throws `MalformedBytesError`. The data of entries are views of `bytes`. */
export function decodeMessage(bytes: Buffer): Message {
  const reader = new ByteReader(bytes);
  const message = readFields(reader, reader.choice(KINDS));
  reader.end();
  return message;
}

function readFields(reader: ByteReader, kind: Message['kind']): Message {
  if (kind === 'inquiry' || kind === 'removed') return { kind, index: reader.number() };
  const term = reader.number();
  switch (kind) {
    case 'append':
      return readAppend(reader, term);
    case 'accepted':
      return { kind, term, incarnation: reader.number(), matchIndex: reader.number() };
    case 'rejected':
      return {
        kind,
        term,
        incarnation: reader.number(),
        previousIndex: reader.number(),
        hintIndex: reader.number(),
        hintTerm: reader.number(),
      };
    case 'heartbeat':
      return {
        kind,
        term,
        incarnation: reader.number(),
        matchIndex: reader.number(),
        commitIndex: reader.number(),
        lastIndex: reader.number(),
        read: reader.number(),
      };
    case 'heartbeat-reply':
      return {
        kind,
        term,
        incarnation: reader.number(),
        read: reader.number(),
        recovering: reader.flag(),
        wantsSnapshot: reader.flag(),
      };
    case 'vote-request':
      return { kind, term, campaign: reader.choice(CAMPAIGNS), lastIndex: reader.number(), lastTerm: reader.number() };
    case 'vote':
      return { kind, term, campaign: reader.choice(CAMPAIGNS), verdict: reader.choice(VERDICTS) };
    case 'take-over':
      return { kind, term };
  }
}

function readAppend(reader: ByteReader, term: number): Append {
  const previousIndex = reader.number();
  const previousTerm = reader.number();
  const commitIndex = reader.number();
  const heads = reader.list(() => ({ term: reader.number(), kind: reader.choice(ENTRY_KINDS), size: reader.number() }));
  const entries: Entry[] = [];
  let lastTerm = previousTerm;
  for (const head of heads) {
    if (head.term < lastTerm || head.term > term)
      throw new MalformedBytesError('the terms of entries are out of order');
    lastTerm = head.term;
    const data = reader.bytes(head.size);
    if (head.kind === 'configuration') decodeConfiguration(data);
    entries.push({ index: previousIndex + entries.length + 1, term: head.term, kind: head.kind, data });
  }
  return { kind: 'append', term, previousIndex, previousTerm, commitIndex, entries };
}
