import assert from 'node:assert/strict';
import fc from 'fast-check';
import { test } from 'vitest';
import { DamagedRecordError, DamagedStoreError, DiskFullError } from '../../server/bitcask/errors.ts';
import { NEVER } from '../../server/bitcask/records.ts';
import { SimulatedCrash, UNLIMITED_BYTES } from '../simulation/disk.ts';
import { History } from './history.ts';
import { contentsOf, DIRECTORY, nameOf, refsOf, Rig, SPACES } from './rig.ts';

const RUNS = Number(process.env.FIRKIN_STORE_RUNS ?? 250);
const SEED = Number(process.env.FIRKIN_STORE_SEED ?? 1);

/** A store, its model, and the steps that a run mixes. A compaction runs in the background of all of them. */
class World {
  readonly rig: Rig;
  readonly history = new History(() => this.rig.store);
  #failure: unknown;
  #written = 0;

  constructor(rig: Rig) {
    this.rig = rig;
  }

  put(n: number) {
    const { clock, random } = this.rig;
    const value = n % 11 === 0 ? '' : `${this.#written++}`.padEnd(random.pick([5, 40, 300]), '.');
    const expiryMs = n % 5 === 0 ? clock.wallMs() + (n % 7) : NEVER;
    this.history.put(SPACES[n % 3], `key${n % 8}`, { kind: random.pick([2, 255]), expiryMs, value });
  }

  delete(n: number) {
    this.history.delete(SPACES[n % 3], `key${n % 8}`);
  }

  /** Several changes, committed together with all before them. */
  transact(n: number) {
    for (let step = 0; step <= n % 6; step++) this[step % 3 === 2 ? 'delete' : 'put'](this.rig.random.between(0, 999));
    this.history.seal();
    this.history.commit();
  }

  seal() {
    this.history.seal();
  }

  commitOne() {
    this.history.commit(this.history.committed + 1);
  }

  rollback() {
    this.history.rollback();
  }

  /** Changes are taken back to a savepoint, and half of the time staged again from their bytes. */
  attempt(n: number) {
    const { store } = this.rig;
    const before = new Map(this.history.newest);
    const savepoint = store.savepoint();
    this.put(n);
    this.delete(n >> 1);
    const records = store.recordsSince(savepoint);
    store.rollbackTo(savepoint);
    assert.deepEqual(contentsOf(store), before);
    if (n % 2 === 0) store.stage(records);
    else this.history.newest = before;
  }

  expire() {
    const { store, clock } = this.rig;
    const found: [number, string][] = [];
    store.expired(clock.wallMs(), 100, (ref) => found.push([store.spaceOf(ref), store.keyOf(ref).toString()]));
    const due = [...this.history.newest].filter(([, { expiryMs }]) => expiryMs !== NEVER && expiryMs < clock.wallMs());
    assert.deepEqual(found.map(([space, key]) => nameOf(space, key)).sort(), due.map(([name]) => name).sort());
    for (const [space, key] of found) this.history.delete(space, key);
  }

  /** Background work goes on for a few events, or for a while. */
  async wait(n: number) {
    let events = n % 4 === 0 ? n : n % 12;
    await this.rig.clock.runUntil(() => events-- === 0, 300);
  }

  checkpoint() {
    void this.rig.store.checkpoint();
  }

  compact() {
    this.rig.startCompaction().catch((error) => {
      if (!(error instanceof SimulatedCrash) && error.name !== 'AbortError' && !(error instanceof DiskFullError))
        this.#failure = error;
    });
  }

  toggleFullDisk(n: number) {
    const { disk } = this.rig;
    disk.capacityBytes = disk.capacityBytes < UNLIMITED_BYTES ? UNLIMITED_BYTES : disk.usedBytes + n;
  }

  async reopen(n: number) {
    await this.#close();
    await this.#restart(n);
  }

  async losePower(n: number) {
    this.rig.disk.crash();
    await this.#restart(n);
  }

  async kill(n: number) {
    this.rig.disk.kill();
    await this.#restart(n);
  }

  async snapshot() {
    const { rig, history } = this;
    rig.disk.capacityBytes = UNLIMITED_BYTES;
    const { index } = await rig.settle(rig.store.createSnapshot('/snapshot'));
    const copy = await rig.settle(rig.openStore('/snapshot'));
    assert.deepEqual([index, copy.appliedIndex], [history.committed, history.committed]);
    assert.deepEqual(contentsOf(copy), history.entries[index]);
    history.checkDigest(copy);
    await rig.settle(copy.close());
  }

  /** With any one byte flipped, the store refuses to open, refuses a read, or answers rightly. */
  async damage(n: number) {
    const { rig, history } = this;
    rig.disk.capacityBytes = UNLIMITED_BYTES;
    await this.#close();
    const path = rig.random.pick([...rig.files('.seg'), `${DIRECTORY}/manifest`]);
    const position = n % rig.disk.contents(path).length;
    rig.disk.corrupt(path, position, 1 << (n % 8));
    try {
      await rig.open();
      const expected = history.entries[history.committed];
      assert.equal(rig.store.stats().records, expected.size);
      for (const ref of SPACES.flatMap((space) => refsOf(rig.store, space))) {
        const name = nameOf(rig.store.spaceOf(ref), rig.store.keyOf(ref).toString());
        assert.equal(rig.store.valueOf(ref).toString(), expected.get(name)?.value);
      }
    } catch (error) {
      if (!(error instanceof DamagedStoreError || error instanceof DamagedRecordError)) throw error;
    }
    await rig.close();
    if (rig.disk.exists(path)) rig.disk.corrupt(path, position, 1 << (n % 8));
    await this.#restart(n);
  }

  check() {
    assert.ifError(this.#failure);
    assert.deepEqual(this.rig.halts, []);
    this.history.notePromise();
    this.history.check();
  }

  async #close() {
    if (await this.rig.close()) this.history.promised = this.history.committed;
    assert.equal(this.rig.disk.openFiles, 0);
  }

  async #restart(n: number) {
    const { rig } = this;
    const hint = rig.files('.hint').at(n % 7);
    const sizeBytes = hint === undefined ? 0 : rig.disk.contents(hint).length;
    if (hint !== undefined && sizeBytes > 0) rig.disk.corrupt(hint, n % sizeBytes);
    await rig.open();
    this.history.checkRecovered();
  }
}

const WEIGHTS = {
  ...{ put: 12, delete: 8, transact: 14, seal: 4, commitOne: 3, rollback: 5, attempt: 2, expire: 2, wait: 30 },
  ...{ checkpoint: 3, compact: 7, toggleFullDisk: 1, reopen: 1, losePower: 1, kill: 1, snapshot: 1, damage: 1 },
};
const names = Object.entries(WEIGHTS).flatMap(([name, weight]) => Array<string>(weight).fill(name));
const step = fc.tuple(fc.noBias(fc.constantFrom(...(names as (keyof typeof WEIGHTS)[]))), fc.noBias(fc.nat(999)));
const options = fc.record({
  seed: fc.nat(),
  segmentBytes: fc.constantFrom(100, 600, 5000),
  cacheBytes: fc.constantFrom(0, 1024, 100_000),
});

test(
  'a store agrees with a map through writes, undo, expiry, compaction, restarts and damage',
  async () => {
    const property = fc.asyncProperty(
      options,
      fc.array(step, { maxLength: 200, size: 'max' }),
      async (chosen, steps) => {
        const world = new World(await Rig.start(chosen));
        for (const [name, n] of steps) {
          await world[name](n);
          world.check();
        }
        world.rig.disk.capacityBytes = UNLIMITED_BYTES;
        world.rollback();
        await world.rig.compact();
        assert.equal(world.rig.store.stats().deadBytes, 0);
        await world.reopen(0);
      },
    );
    await fc.assert(property, { numRuns: RUNS, seed: SEED });
  },
  120_000 + 200 * RUNS,
);
