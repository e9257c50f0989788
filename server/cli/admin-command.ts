import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import { AdminError, withAdmin, type AdminClient } from '../admin/client.ts';
import type { MemberRole, MemberStatus, ShardStatus } from '../admin/status.ts';
import { MAX_SHARDS } from '../host/limits.ts';
import { formatDigests, formatMembers, formatStatus, listMembers, seatsOf, type Seat } from './admin-tables.ts';
import { addConnectionFlags, targetOf, typedOption, type ConnectionFlags } from './connection-flags.ts';
import { Progress } from './progress.ts';
import { parseValue } from './resolve-settings.ts';
import { formatBytes, formatPercent, formatTable } from './table.ts';
import { UsageError } from './usage-error.ts';
import { address, integer, oneOf } from './value-types.ts';

const POLL_INTERVAL_MS = 200;

const HINTS: Partial<Record<string, string>> = {
  NOAUTH: 'Give --password-file.',
  NOPERM: 'Give --user admin, and its --password-file.',
};

interface AdminFlags extends ConnectionFlags {
  readonly json?: true;
  readonly shard?: number;
  readonly role: MemberRole;
  readonly wait: boolean;
}

/** What a command has to say, for a person and for `--json`. */
interface Outcome {
  readonly text: string;
  readonly json: unknown;
  readonly failed?: boolean;
}

type Action = (client: AdminClient, flags: AdminFlags, argument: string) => Promise<Outcome>;

export function defineAdminCommands(admin: Command): void {
  addConnectionFlags(admin)
    .configureHelp({ showGlobalOptions: true })
    .option('--json', 'print JSON in place of tables');

  define(admin, 'status', 'show one member, its shards and its peers', showStatus);
  define(admin, 'init', 'make a blank member a cluster of one', init);
  const member = admin.command('member').description('list, add, promote and remove members');
  define(member, 'list', 'list the members and their roles', showMembers);
  definePerShard(member, 'add <host:peerport>', 'add a blank member, and follow it until it has caught up', add)
    .addOption(typedOption('role', oneOf('voter', 'promotable', 'non_voter'), 'its role').default('voter'))
    .option('--no-wait', 'return as soon as it is added');
  definePerShard(member, 'promote <member>', 'confirm that a promotable member has become a voter', promote);
  definePerShard(member, 'remove <member>', 'remove a member for good', remove);
  definePerShard(admin, 'transfer <member>', 'make a member the leader', transfer);
  definePerShard(admin, 'compact', 'compact the member that is asked, and follow the progress', compact).option(
    '--no-wait',
    'return as soon as it has started',
  );
  definePerShard(admin, 'digest', 'compare the replicas; exit 1 unless all answer and agree', digest);
  admin.addHelpText('after', '\nA <member> is its ID, the start of its ID, or its peer address.');
}

function define(parent: Command, usage: string, help: string, action: Action): Command {
  const command = parent.command(usage).description(help);
  return command.action(async () => {
    const flags = command.optsWithGlobals<AdminFlags>();
    const target = targetOf(flags);
    try {
      const outcome = await withAdmin(target, (client) => action(client, flags, command.args[0]));
      console.log(flags.json ? JSON.stringify(outcome.json, null, 2) : outcome.text);
      if (outcome.failed === true) process.exitCode = 1;
    } catch (error) {
      if (!(error instanceof AdminError)) throw error;
      if (flags.json) console.log(JSON.stringify({ error: { code: error.code, message: error.message } }, null, 2));
      const hint = HINTS[error.code];
      throw hint === undefined ? error : new Error(`${error.message.replace(/\.$/, '')}. ${hint}`);
    }
  });
}

function definePerShard(parent: Command, usage: string, help: string, action: Action): Command {
  return define(parent, usage, help, action).addOption(
    typedOption('shard', integer(0, MAX_SHARDS - 1), 'only this shard'),
  );
}

async function showStatus(client: AdminClient): Promise<Outcome> {
  const status = await client.status();
  return { text: formatStatus(status), json: status };
}

async function showMembers(client: AdminClient): Promise<Outcome> {
  const { shards } = await client.status();
  return { text: formatMembers(shards), json: listMembers(shards) };
}

async function init(client: AdminClient): Promise<Outcome> {
  await client.init();
  const { id, clusterId } = await client.status();
  return { text: `Member ${id} is in cluster ${clusterId ?? ''}.`, json: { id, clusterId } };
}

async function add(client: AdminClient, flags: AdminFlags, peerAddress: string): Promise<Outcome> {
  const { role, shard, wait, timeoutMs } = flags;
  const id = await client.addMember(parseValue(address, peerAddress, 'the peer address'), role, shard);
  if (!wait) return { text: `Added ${id}.`, json: { id } };
  let wasListed = false;
  let unhinderedMs = performance.now();
  const targetIndexes = (await client.status()).shards.map(({ commitIndex }) => commitIndex);
  // Nothing marks a non-voter as caught up, so it has when it holds what was committed when it was added.
  const isBehind = ({ group, member }: Seat): boolean =>
    member.role === 'promotable' ||
    (member.role === 'non_voter' && (member.matchIndex ?? Infinity) < targetIndexes[group.shard]);
  await follow(client, shard, (groups, status) => {
    const seats = seatsOf(groups).filter(({ member }) => member.id === id);
    if (wasListed && seats.length === 0) throw new Error(`${id} was removed before it had caught up`);
    wasListed = seats.length > 0;
    const behind = seats.filter(isBehind);
    const done = seats.length - behind.length;
    if (done === groups.length) return undefined;
    const obstacle = obstacleTo(id, groups, status);
    if (obstacle === undefined) unhinderedMs = performance.now();
    else if (performance.now() - unhinderedMs >= timeoutMs) {
      const message = `${id} has been added, but cannot catch up: for ${timeoutMs} ms ${obstacle}`;
      throw new AdminError('TIMEOUT', `${message}. Repeat this command once that is mended, or remove it`, false);
    }
    return [`${id} has caught up in ${done} of ${groups.length} shards`, ...behind.flatMap(describeCatchUp)].join('; ');
  });
  return { text: `Added ${id} as a ${role === 'non_voter' ? 'non-voter' : 'voter'}.`, json: { id } };
}

/** What keeps a member from catching up, as far as the one that was asked can see. */
function obstacleTo(id: string, groups: readonly ShardStatus[], asked: MemberStatus): string | undefined {
  if (id !== asked.id && !asked.linked.includes(id)) return 'it has been out of reach';
  return groups.some(({ leader }) => leader === null) ? 'a shard has had no leader' : undefined;
}

function describeCatchUp({ group, member: { live, matchIndex, snapshot } }: Seat): string[] {
  if (snapshot !== undefined) {
    return [`shard ${group.shard}: sent ${formatBytes(snapshot.sentBytes)} of ${formatBytes(snapshot.totalBytes)}`];
  }
  if (live === false) return [`shard ${group.shard}: no answer`];
  return matchIndex ? [`shard ${group.shard}: entry ${matchIndex} of ${group.commitIndex}`] : [];
}

async function promote(client: AdminClient, { shard }: AdminFlags, member: string): Promise<Outcome> {
  const id = await identify(client, member);
  await client.promote(id, shard);
  return { text: `${id} is a voter of ${scopeOf(shard)}.`, json: { id } };
}

async function remove(client: AdminClient, { shard }: AdminFlags, member: string): Promise<Outcome> {
  const id = await identify(client, member);
  await client.remove(id, shard);
  return { text: `${id} is out of ${scopeOf(shard)}.`, json: { id } };
}

async function transfer(client: AdminClient, { shard }: AdminFlags, member: string): Promise<Outcome> {
  const id = await identify(client, member);
  await client.transfer(id, shard);
  return { text: `${id} leads ${scopeOf(shard)}.`, json: { id } };
}

async function compact(client: AdminClient, { shard, wait }: AdminFlags): Promise<Outcome> {
  const before = (await client.status()).shards;
  await client.compact(shard);
  if (!wait) return { text: `Compaction of ${scopeOf(shard)} has started.`, json: { started: true } };
  const after = await follow(client, shard, (groups) => {
    const running = groups.filter(({ compaction }) => compaction.state === 'running');
    const left = running.reduce((sum, { compaction }) => sum + 1 - compaction.progress, 0);
    return running.length === 0 ? undefined : `compacting: ${formatPercent(1 - left / groups.length)}`;
  });
  const results = after.map(({ shard, storage: { liveBytes, deadBytes }, compaction }) => {
    const reclaimedBytes = compaction.reclaimedBytes - before[shard].compaction.reclaimedBytes;
    return { shard, reclaimedBytes, liveBytes, deadBytes };
  });
  const rows = results.map((row) => [
    row.shard,
    ...[row.reclaimedBytes, row.liveBytes, row.deadBytes].map(formatBytes),
  ]);
  return { text: formatTable(['SHARD', 'RECLAIMED', 'LIVE', 'DEAD'], rows), json: results };
}

async function digest(client: AdminClient, { shard }: AdminFlags): Promise<Outcome> {
  const digests = await client.digest(shard);
  const failed = digests.some(({ match, members }) => !match || members.some(({ digest }) => digest === null));
  return { text: formatDigests(digests), json: digests, failed };
}

function scopeOf(shard: number | undefined): string {
  return shard === undefined ? 'every shard' : `shard ${shard}`;
}

/** A whole ID is passed on even if it is not listed, so that removing a member twice is no error. */
async function identify(client: AdminClient, name: string): Promise<string> {
  const status = await client.status();
  const members = listMembers(status.shards);
  const matches = members.filter(({ id, address }) => address === name || (name !== '' && id.startsWith(name)));
  if (matches.length === 1) return matches[0].id;
  if (matches.length === 0 && name.length === status.id.length && /^[\da-f]+$/.test(name)) return name;
  const count = matches.length === 0 ? 'no member' : 'more than one member';
  throw new UsageError(`"${name}" names ${count}. These are the members:\n${formatMembers(status.shards)}`);
}

/**
 * Shows what `describe` says of the shards until it has no more to say, and returns them as they then are.
 * It sets no deadline itself, since the work grows with the data. Interrupting it stops only the watching.
 */
async function follow(
  client: AdminClient,
  shard: number | undefined,
  describe: (groups: readonly ShardStatus[], status: MemberStatus) => string | undefined,
): Promise<readonly ShardStatus[]> {
  const progress = new Progress();
  try {
    for (;;) {
      const status = await client.status();
      const groups = status.shards.filter((group) => shard === undefined || group.shard === shard);
      const text = describe(groups, status);
      if (text === undefined) return groups;
      progress.show(text);
      await sleep(POLL_INTERVAL_MS);
    }
  } finally {
    progress.clear();
  }
}
