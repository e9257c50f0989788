import { startCluster } from '../../support/firkin-cluster.ts';
import { startFirkin } from '../../support/firkin-member.ts';
import { startRedis } from '../../support/redis-server.ts';

/** What is compared with Redis. */
export interface Subject {
  port(): Promise<number>;
  restart(how: 'kill' | 'stop'): Promise<void>;
}

export const SUBJECTS: Record<string, () => Promise<Subject>> = {
  async member() {
    const member = await startFirkin();
    return {
      port: async () => member.port,
      async restart(how) {
        await member[how]();
        await (await member.start()).ready();
      },
    };
  },

  async follower() {
    const cluster = await startCluster();
    return {
      port: async () => (await cluster.followers())[0].port,
      async restart(how) {
        await Promise.all(cluster.members.map((member) => member[how]()));
        await Promise.all(cluster.members.map((member) => member.start()));
        await cluster.settled();
      },
    };
  },

  async redis() {
    const { port } = await startRedis({ hz: 500 });
    return { port: async () => port, restart: async () => {} };
  },
};
