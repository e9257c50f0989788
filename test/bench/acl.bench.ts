import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startFirkin } from '../support/firkin-member.ts';
import { run } from '../support/program.ts';
import { tempFolder } from '../support/temp-folder.ts';
import type { Benchmark } from './harness.ts';
import { elapsedMs, median } from './measure.ts';

const ROUNDS = 7;
/** Each user's password is its name. */
const USERS = {
  admin: 'a user who may do everything',
  default: "the application's user",
  shop: 'a user with three key patterns',
};

/** What a check of rights costs the cheapest command, a pipelined GET. The users take turns, in one server. */
const benchmark: Benchmark = async (bench) => {
  const fileOf = (password: string): string => {
    const path = join(tempFolder(), 'password');
    writeFileSync(path, password);
    return path;
  };
  const settings = { 'password-file': fileOf('default'), 'admin-password-file': fileOf('admin') };
  const member = await startFirkin({ settings, user: 'admin', password: 'admin' });
  const client = await member.connect();
  await client.call('AUTH', 'admin', 'admin');
  await client.call('ACL', 'SETUSER', 'shop', 'on', '>shop', '~carts:*', '~prices:*', '~shop:*', '+@all', '-@admin');
  await client.call('SET', 'shop:1', 'a');

  const count = bench.scaled(500_000);
  const users = Object.entries(USERS);
  const times = users.map((): number[] => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [at, [user]] of users.entries()) {
      const flags = ['-p', member.port, '--user', user, '-a', user, '-c', 16, '-P', 64, '-n', count, '-q'];
      times[at].push(
        await elapsedMs(async () => {
          const { code, stderr } = await run('redis-benchmark', [...flags.map(String), 'GET', 'shop:1']);
          if (code !== 0) throw new Error(stderr);
        }),
      );
    }
  }
  const rates = times.map((each) => (1000 * count) / median(each));
  for (let at = 1; at < users.length; at++) {
    bench.report(`GET as ${users[at][1]}, against ${users[0][1]}`, rates[at] / rates[0], {
      unit: 'x',
      detail: `${Math.round(rates[at])} and ${Math.round(rates[0])} a second`,
    });
  }
};

export default benchmark;
