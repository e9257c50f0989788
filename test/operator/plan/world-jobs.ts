import assert from 'node:assert';
import { timestamp } from '../../../operator/resource/status.ts';

export const RESTORED_ID = 'the-backup';

/** The Jobs of the model. Each takes a tick to start and a tick to run. */
export class Jobs {
  live = {};
  /** The storage fails, or a Job's pod cannot start. */
  trouble: 'storage' | 'pod' | undefined;
  #serial = 0;

  start(task: string, { metadata, spec }, nowMs: number, source: string): void {
    assert(!this.live[task], `two Jobs for the ${task}`);
    this.live[task] = {
      uid: `job${this.#serial++}`,
      createdAt: timestamp(nowMs),
      generation: metadata.generation,
      request: spec[task].request,
      source,
      state: { is: 'starting' },
    };
  }

  delete(task: string, { status }): void {
    const { uid, state } = this.live[task];
    const begun = !['starting', 'stuck'].includes(state.is);
    assert(task === 'restore' || !begun || uid === status.backup?.lastJob.uid, 'the outcome of a backup was lost');
    this.live[task].state = { is: 'terminating' };
  }

  /** `restore` fills the volume, if it can. A restore is tried until it succeeds, and a backup once. */
  advance(nowMs: number, restore: () => boolean): void {
    for (const [task, job] of Object.entries(this.live)) {
      const { is } = job.state;
      if (is === 'terminating') this.live[task] = undefined;
      else if (is === 'starting' || is === 'stuck') {
        job.state = this.trouble === 'pod' ? { is: 'stuck', cause: 'no such Secret' } : { is: 'running' };
      } else if (is !== 'running') continue;
      else if (this.trouble) job.state = { is: task === 'backup' ? 'failed' : 'stuck', cause: 'no such bucket' };
      else if (task === 'backup') job.state = { is: 'succeeded', result: { id: job.uid, time: timestamp(nowMs) } };
      else if (restore()) job.state = { is: 'succeeded', result: { backup: { id: RESTORED_ID } } };
      else job.state = { is: 'stuck', cause: 'the volume is missing, or holds data' };
    }
    this.live = Object.fromEntries(Object.entries(this.live).filter(([, job]) => job));
  }

  observe({ spec, status }) {
    const { backup, restore } = this.live;
    const recorded = backup && backup.state.is !== 'terminating' && backup.uid === status.backup?.lastJob.uid;
    return {
      backup: spec.backup && (recorded ? { ...backup, state: { is: 'recorded' } } : backup),
      restore: status.clusterId === undefined ? restore : undefined,
    };
  }
}
