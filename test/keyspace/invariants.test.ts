/** What WATCH, blocked clients, routing and the disk's size rest on, checked for every family's generated commands. */
import { expect, test } from 'vitest';
import { CommandTable } from '../../server/commands/command-table.ts';
import { keyPositions } from '../../server/commands/key-positions.ts';
import { DATA_COMMANDS } from '../../server/commands/table.ts';
import { meaningOfChange } from '../../server/keyspace/databases.ts';
import { DATABASES_SPACE, ELEMENTS_SPACE, SCRIPTS_SPACE } from '../../server/keyspace/layout.ts';
import { Fixture } from '../commands/fixture.ts';
import { generateCommands } from '../system/differential/generated-commands.ts';

const seed = Number(process.env.KEYSPACE_SEED ?? 1);
const length = Number(process.env.KEYSPACE_LENGTH ?? 8000);
const table = new CommandTable(DATA_COMMANDS);

test(`commands announce each change, write only where they say, and leak nothing (seed ${seed})`, async () => {
  const db = await Fixture.open({ seed });
  for (const words of await generateCommands(seed, length)) {
    const args = words.map((word) => Buffer.from(word, 'latin1'));
    const command = table.find(args);
    if (command === undefined) continue;
    let reply = '';
    const { expiredKeys } = db.keyspace.counters;
    const { records } = db.written(() => (reply = db.text(...args)));
    // Any command deletes a key that it finds expired.
    if (records.length === 0 || db.keyspace.counters.expiredKeys > expiredKeys) continue;
    const context = JSON.stringify(words).slice(0, 300);
    const changedKeys = records.filter(
      ({ shard, space, key }) => meaningOfChange(db.stores[shard], space, key)?.of === 'key',
    );
    // RESTORE builds its value beside the key, and drops one that is damaged or expired. The end shows that none leaks.
    if (command.name.startsWith('restore') && changedKeys.length === 0) continue;

    for (const element of records.filter(({ space }) => space === ELEMENTS_SPACE)) {
      expect(
        changedKeys.some(({ shard }) => shard === element.shard),
        `${context} rewrites a type record`,
      ).toBe(true);
    }
    // A script's own writes stay when it fails, and it may write to any key.
    if (command.group === 'scripting') continue;
    expect(reply.startsWith('-'), `${context} checks before it writes`).toBe(false);
    expect(command.flags.includes('write') || command.flags.includes('may_replicate'), `${context} may write`).toBe(
      true,
    );
    const declared = keyPositions(command.keys, args).map((position) => words[position]);
    for (const { key } of changedKeys)
      expect(declared, `${context} declares its keys`).toContain(key.toString('latin1'));
  }
  db.call('FLUSHALL');
  db.upkeep();
  const kept = db.stores.reduce((sum, store) => sum + store.count(DATABASES_SPACE) + store.count(SCRIPTS_SPACE), 0);
  expect(db.recordCount()).toBe(kept);
});
