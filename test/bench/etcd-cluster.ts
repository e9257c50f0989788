import http from 'node:http';
import { json } from 'node:stream/consumers';
import { onCleanUp } from '../support/clean-up.ts';
import { eventually } from '../support/eventually.ts';
import { freePorts } from '../support/ports.ts';
import { asFlags, Program, type Settings } from '../support/program.ts';
import { tempFolder } from '../support/temp-folder.ts';

const PUT = { key: btoa('probe'), value: btoa('value') };

/** One process of the installed etcd, with its default timing, spoken to through its JSON gateway. */
export class EtcdMember {
  program!: Program;
  readonly #port: number;
  readonly #settings: Settings;
  readonly #agent = new http.Agent({ keepAlive: true });

  constructor(port: number, settings: Settings) {
    this.#port = port;
    this.#settings = settings;
    onCleanUp(() => this.#agent.destroy());
  }

  async start(): Promise<void> {
    this.program = new Program('etcd', asFlags(this.#settings));
    await this.program.until(this.write);
  }

  readonly write = async (): Promise<void> => void (await this.#post('/v3/kv/put', PUT));

  async leads(): Promise<boolean> {
    const status = (await this.#post('/v3/maintenance/status', {})) as {
      leader: string;
      header: { member_id: string };
    };
    return status.leader === status.header.member_id;
  }

  async #post(path: string, body: object): Promise<unknown> {
    const response = await new Promise<http.IncomingMessage>((resolve, reject) => {
      const target = { host: '127.0.0.1', port: this.#port, path, method: 'POST', agent: this.#agent };
      http.request(target, resolve).on('error', reject).end(JSON.stringify(body));
    });
    const reply = await json(response);
    if (response.statusCode !== 200) throw new Error(JSON.stringify(reply));
    return reply;
  }
}

export async function startEtcdCluster(): Promise<EtcdMember[]> {
  const ports = await freePorts(6);
  const url = (port: number): string => `http://127.0.0.1:${port}`;
  const peerUrls = ports.slice(3).map(url);
  const members = peerUrls.map((peerUrl, index) => {
    return new EtcdMember(ports[index], {
      name: `m${index}`,
      'data-dir': tempFolder(),
      'listen-client-urls': url(ports[index]),
      'advertise-client-urls': url(ports[index]),
      'listen-peer-urls': peerUrl,
      'initial-advertise-peer-urls': peerUrl,
      'initial-cluster': peerUrls.map((other, at) => `m${at}=${other}`).join(),
    });
  });
  await Promise.all(members.map((member) => member.start()));
  return members;
}

export function etcdLeader(members: readonly EtcdMember[]): Promise<EtcdMember> {
  return eventually(async () => {
    const leads = await Promise.all(members.map((member) => member.leads()));
    return leads.filter(Boolean).length === 1 && members[leads.indexOf(true)];
  });
}
