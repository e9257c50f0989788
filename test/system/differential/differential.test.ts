/** Sends the same generated commands to redis-server and to Firkin, and compares the bytes of their replies. */
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { cleanUp } from '../../support/clean-up.ts';
import { startRedis } from '../../support/redis-server.ts';
import { connect } from './comparison.ts';
import { type Family, generatorsOf } from './family.ts';
import { CHOSEN_FAMILIES, FAMILIES, LENGTH, SEED, SUBJECT_NAMES } from './settings.ts';
import { type Subject, SUBJECTS } from './subjects.ts';
import { type Clients, Workload } from './workload.ts';

const sizeOf = (family: Family): number => Object.keys(family.commands).length;

describe.each(SUBJECT_NAMES)(`%s, seed ${SEED}`, (subjectName) => {
  let redisPort: number;
  let subject: Subject;
  // A follower runs the same handlers, so it needs only enough commands to try the way to them.
  const isBrief = subjectName === 'follower';
  const length = isBrief ? LENGTH / 3 : LENGTH;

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
    const workload = new Workload(FAMILIES, SEED * 8 + protocol * 2 + Number(subjectName === 'follower'));
    workload.comparison.title = `${title} in RESP${protocol} on ${subjectName}, DIFFERENTIAL_SEED=${SEED}`;
    const clients = await open(protocol);
    await workload.comparison.run(clients[0], [['FLUSHALL'], ['SCRIPT', 'FLUSH'], ['FUNCTION', 'FLUSH']]);
    return [workload, clients];
  }

  test.each([...CHOSEN_FAMILIES])('%s answer as Redis does, in both protocols', async (name, family) => {
    const succeeded = new Set<string>();
    for (const protocol of [2, 3] as const) {
      const [workload, clients] = await begin(name, protocol);
      await workload.run(clients, [family], length * sizeOf(family));
      for (const command of workload.succeeded) succeeded.add(command);
    }
    const alwaysRefused = generatorsOf(family).flatMap(([command, { alwaysFails }]) =>
      alwaysFails || succeeded.has(command) ? [] : command,
    );
    if (!isBrief) expect(alwaysRefused, 'generators that made only errors').toEqual([]);
  });

  test('a mix of all families leaves the same keyspace, also after a restart', async () => {
    const mix = [...CHOSEN_FAMILIES.values()];
    const commands = (length * mix.reduce((sum, family) => sum + sizeOf(family), 0)) / 8;
    const [workload, clients] = await begin('the mix', 3);
    for (let restarts = 0, current = clients; restarts < 2; restarts++) {
      await workload.run(current, mix, commands);
      await subject.restart(restarts === 0 ? 'kill' : 'stop');
      current = await open(2);
      await workload.comparison.compareKeyspaces(current[0]);
    }
  });
});
