import { beforeAll, expect, test } from 'vitest';
import { sleep } from '../../server/host/clock.ts';
import { LuaModule } from '../../server/scripting/lua-module.ts';
import { scenario } from '../cluster/scenario.ts';

beforeAll(() => LuaModule.load());

test("a group's blocked readers are served in order, however soon one entry follows another", async () => {
  for (let seed = 1; seed <= 3; seed++) {
    await scenario(
      async (world, leader, follower) => {
        await world.call(leader.name, ['XGROUP', 'CREATE', 's', 'g', '$', 'MKSTREAM']);
        const readers = [];
        for (let i = 0; i < 8; i++) {
          readers.push(world.call(follower.name, `XREADGROUP GROUP g c${i} COUNT 1 BLOCK 0 STREAMS s >`.split(' ')));
          await sleep(world.clock, 100);
        }
        for (const i of readers.keys()) {
          await world.call(leader.name, ['XADD', 's', `${i + 1}-0`, 'f', 'v']);
          await sleep(world.clock, 30 * world.random.fraction());
        }
        const ids = (await Promise.all(readers)).map((reply) => [reply].flat(4)[1]);
        expect(ids, `seed ${seed}`).toEqual(readers.map((_, i) => `${i + 1}-0`));
      },
      {},
      seed,
    );
  }
});
