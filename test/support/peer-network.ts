import { once } from 'node:events';
import net from 'node:net';
import { onCleanUp } from './clean-up.ts';
import { FirkinCluster } from './firkin-cluster.ts';
import { FirkinMember, type MemberOptions } from './firkin-member.ts';
import { freePort } from './ports.ts';

/** One direction of one connection between two members. */
interface Flow {
  readonly from: FirkinMember;
  readonly to: FirkinMember;
  readonly source: net.Socket;
  readonly sink: net.Socket;
}

/**
 * The links between members, each through a loopback proxy that the dialled member advertises as its address.
 * A cut holds bytes back and healing delivers them, as TCP does over a network that drops packets for a while.
 */
export class PeerNetwork {
  readonly #members: FirkinMember[] = [];
  readonly #flows = new Set<Flow>();
  #isCut: (from: FirkinMember, to: FirkinMember) => boolean = () => false;

  async startCluster(options: MemberOptions = {}, size = 3): Promise<FirkinCluster> {
    return FirkinCluster.form(await Promise.all(Array.from({ length: size }, () => this.#startMember(options))));
  }

  /** Replaces any earlier cut. */
  cut(isCut: (from: FirkinMember, to: FirkinMember) => boolean): void {
    this.#isCut = isCut;
    for (const flow of this.#flows) this.#regulate(flow);
  }

  isolate(member: FirkinMember): void {
    this.cut((from, to) => from === member || to === member);
  }

  heal(): void {
    this.cut(() => false);
  }

  /** Closes every connection, and loses what was held back. */
  reset(): void {
    for (const { source } of this.#flows) source.destroy();
  }

  async #startMember(options: MemberOptions): Promise<FirkinMember> {
    const port = await freePort();
    const settings = { ...options.settings, advertise: `127.0.0.1:${port}` };
    const member = await FirkinMember.prepare({ ...options, peer: true, settings });
    this.#members.push(member);
    const proxy = net.createServer({ noDelay: true }, (socket) => this.#accept(socket, member));
    onCleanUp(() => {
      proxy.close();
      this.reset();
    });
    await once(proxy.listen(port, '127.0.0.1'), 'listening');
    return member.start();
  }

  /** Every member dials from 127.0.0.1, but its handshake gives its own address. */
  #accept(dialler: net.Socket, to: FirkinMember): void {
    dialler.on('error', () => {});
    dialler.once('data', (hello) => {
      const from = this.#members.find((member) => hello.includes(member.peerAddress));
      if (from === undefined) throw new Error(`a handshake names no member: ${hello.toString('latin1')}`);
      dialler.pause().unshift(hello);
      const dialled = net.connect({ host: '127.0.0.1', port: to.peerPort, noDelay: true }).on('error', () => {});
      this.#open({ from, to, source: dialler, sink: dialled });
      this.#open({ from: to, to: from, source: dialled, sink: dialler });
    });
  }

  #open(flow: Flow): void {
    this.#flows.add(flow);
    flow.source.on('data', (chunk) => flow.sink.write(chunk) || flow.source.pause());
    flow.sink.on('drain', () => this.#regulate(flow));
    flow.source.on('close', () => {
      this.#flows.delete(flow);
      flow.sink.destroySoon();
    });
    this.#regulate(flow);
  }

  #regulate({ from, to, source }: Flow): void {
    if (this.#isCut(from, to)) source.pause();
    else source.resume();
  }
}
