/**
 * Sends the same generated commands to redis-server and to Firkin, and compares the bytes of their replies.
 *
 * DIFFERENTIAL_FAMILIES  names of files in families/, with commas between; all by default
 * DIFFERENTIAL_SEED      a number, or `random`
 * DIFFERENTIAL_LENGTH    commands for each generator, in each protocol
 * DIFFERENTIAL_SUBJECTS  of `member`, `follower` and `redis`; the last tries new generators on a second redis-server
 */
import { randomInt } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { cleanUp } from '../../support/clean-up.ts';
import { startRedis } from '../../support/redis-server.ts';
import { connect } from './comparison.ts';
import { type Family, loadFamilies } from './family.ts';
import { type Subject, SUBJECTS } from './subjects.ts';
import { type Clients, Workload } from './workload.ts';

const { DIFFERENTIAL_FAMILIES, DIFFERENTIAL_SEED = '1', DIFFERENTIAL_LENGTH, DIFFERENTIAL_SUBJECTS } = process.env;
const seed = DIFFERENTIAL_SEED === 'random' ? randomInt(2 ** 31) : Number(DIFFERENTIAL_SEED);
const length = Number(DIFFERENTIAL_LENGTH ?? 60);
const families = await loadFamilies();
const chosen = new Map(
  (DIFFERENTIAL_FAMILIES?.split(',') ?? [...families.keys()]).map((name) => {
    const family = families.get(name);
    if (family === undefined) throw new Error(`no family ${name} among ${[...families.keys()].join(', ')}`);
    return [name, family];
  }),
);
const sizeOf = (family: Family): number => Object.keys(family.commands).length;

describe.each((DIFFERENTIAL_SUBJECTS ?? 'member,follower').split(','))(`%s, seed ${seed}`, (subjectName) => {
  let redisPort: number;
  let subject: Subject;

  beforeAll(async () => {
    // Redis notices the timeout of a blocking command `hz` times a second.
    [{ port: redisPort }, subject] = await Promise.all([startRedis({ hz: 500 }), SUBJECTS[subjectName]()]);
  });
  afterAll(cleanUp);

  async function open(protocol: 2 | 3): Promise<Clients> {
    const pair = async () => ({
      redis: await connect(redisPort, protocol),
      firkin: await connect(await subject.port(), protocol),
    });
    return [await pair(), await pair()];
  }

  /** Each test starts from empty servers, so that it runs the same when it is chosen alone. */
  async function begin(title: string, protocol: 2 | 3): Promise<[Workload, Clients]> {
    const workload = new Workload(families, seed * 8 + protocol * 2 + Number(subjectName === 'follower'));
    workload.comparison.title = `${title} in RESP${protocol} on ${subjectName}, DIFFERENTIAL_SEED=${seed}`;
    const clients = await open(protocol);
    await workload.comparison.run(clients[0], [['FLUSHALL']]);
    return [workload, clients];
  }

  test.each([...chosen])('%s answer as Redis does, in both protocols', async (name, family) => {
    const succeeded = new Set<string>();
    for (const protocol of [2, 3] as const) {
      const [workload, clients] = await begin(name, protocol);
      await workload.run(clients, [family], length * sizeOf(family));
      for (const command of workload.succeeded) succeeded.add(command);
    }
    const alwaysRefused = Object.keys(family.commands).filter((command) => !succeeded.has(command));
    expect(alwaysRefused, 'generators that made only errors').toEqual([]);
  });

  test('a mix of all families leaves the same keyspace, also after a restart', async () => {
    const mix = [...chosen.values()];
    const commands = (length * mix.reduce((sum, family) => sum + sizeOf(family), 0)) / 4;
    const [workload, clients] = await begin('the mix', 3);
    for (let restarts = 0, current = clients; restarts < 2; restarts++) {
      await workload.run(current, mix, commands);
      await subject.restart(restarts === 0 ? 'kill' : 'stop');
      current = await open(2);
      await workload.comparison.compareKeyspaces(current[0]);
    }
  });
});
