import dns from 'node:dns';
import net from 'node:net';
import { isLoopback, type Network, systemNetwork, TCP_OPTIONS, TcpSocket } from './network.ts';
import type { ThrottledWarning } from './throttled-warning.ts';

const REMEDY = 'a link to it needs peer-cert-file, peer-key-file and peer-ca-file, or else insecure-peers';

/** The network for links between members that have no certificates. It neither accepts nor dials off loopback. */
export function loopbackNetwork(refusals: ThrottledWarning): Network {
  return {
    listen: (host, port, accept) =>
      systemNetwork.listen(host, port, (socket) => {
        if (isLoopback(socket.remoteAddress)) {
          accept(socket);
          return;
        }
        refusals.report(socket.remoteAddress, `it is not on loopback, so ${REMEDY}`);
        socket.destroy();
      }),
    connect(host, port) {
      // Node looks up names only, so an address is judged here.
      if (net.isIP(host) !== 0 && !isLoopback(host)) return new TcpSocket(new net.Socket().destroy(offLoopback(host)));
      return new TcpSocket(net.connect({ host, port, ...TCP_OPTIONS, lookup: lookUpLoopback }));
    },
  };
}

const lookUpLoopback: net.LookupFunction = (name, options, done) => {
  dns.lookup(name, { ...options, all: true }, (error, found) => {
    const allowed = error === null ? found.filter(({ address }) => isLoopback(address)) : [];
    if (allowed.length === 0) done(error ?? offLoopback(name), []);
    else done(null, options.all === true ? allowed : allowed[0].address, allowed[0].family);
  });
};

function offLoopback(host: string): Error {
  return new Error(`${host} is not on loopback, so ${REMEDY}`);
}
