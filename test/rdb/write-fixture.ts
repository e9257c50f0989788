/** Has a real server write a file of fixtures/: `npx tsx test/rdb/write-fixture.ts PATH_OF_SERVER NAME`. */
import { copyFileSync } from 'node:fs';
import { cleanUp } from '../support/clean-up.ts';
import { RawClient } from '../support/raw-client.ts';
import { startRedis } from '../support/redis-server.ts';
import { dataset, FIXTURE_SEED, LIBRARY } from './dataset.ts';

const [server, name] = process.argv.slice(2);
// The policy makes the server write how long each key has been idle.
const { port, dir } = await startRedis({ 'maxmemory-policy': 'allkeys-lru', 'list-compress-depth': 1 }, server);
const client = await RawClient.connect(port);
for (const command of dataset(FIXTURE_SEED)) await client.call(...command);
// Redis 6.2 has no functions, and answers with an error.
await client.bytes('FUNCTION', 'LOAD', LIBRARY);
await client.call('SAVE');
copyFileSync(`${dir}/dump.rdb`, new URL(`fixtures/${name}.rdb`, import.meta.url));
cleanUp();
