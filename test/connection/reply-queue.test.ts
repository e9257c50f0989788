import { expect, test, vi } from 'vitest';
import { NOT_APPLIED, ReplyQueue, UNCERTAIN } from '../../server/connection/reply-queue.ts';
import { Hold, holdForAll, RELEASED } from '../../server/shard/hold.ts';

function setUp() {
  const onSettled = vi.fn();
  const queue = new ReplyQueue({ onSettled });
  const reply = (text: string, hold: Hold, wrote = false) => {
    const start = queue.writer.offset;
    queue.writer.simple(text);
    queue.hold(start, hold, wrote);
  };
  return { onSettled, reply, sent: () => Buffer.concat(queue.release()).toString() };
}

test('a reply waits for its own commit and for every reply before it', () => {
  const { onSettled, reply, sent } = setUp();
  const [slow, fast] = [new Hold(), new Hold()];
  reply('a', RELEASED);
  reply('b', slow);
  reply('c', fast);
  reply('d', RELEASED);
  fast.settle('committed');
  expect(sent()).toBe('+a\r\n');
  slow.settle('committed');
  expect(onSettled).toHaveBeenCalledOnce();
  expect(sent()).toBe('+b\r\n+c\r\n+d\r\n');
});

test('only a write whose fate is unknown is uncertain', () => {
  const { reply, sent } = setUp();
  reply('lost write', new Hold('lost'), true);
  reply('kept', RELEASED);
  reply('unknown read', new Hold('unknown'));
  reply('unknown write', new Hold('unknown'), true);
  expect(sent()).toBe(`-${NOT_APPLIED}\r\n+kept\r\n-${NOT_APPLIED}\r\n-${UNCERTAIN}\r\n`);
});

test('a read of several shards stands only if all of them commit', () => {
  const holds = [new Hold(), new Hold()];
  const all = holdForAll(holds);
  holds[0].settle('committed');
  expect(all.outcome).toBeUndefined();
  holds[1].settle('unknown');
  expect(all.outcome).toBe('lost');
});
