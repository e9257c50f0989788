import type { ObservedAuthority, ObservedLeaf, Slot } from '../observe/observation.ts';
import { clientNames, secretName } from '../resource/names.ts';
import { timestamp, type Status } from '../resource/status.ts';
import { behind, ownsFiles } from './secrets.ts';
import { names, stall, step, wait, type Rule, type Step, type Wait } from './step.ts';
import type { View } from './view.ts';

const REASON = 'RenewingCertificates';
/** This close to the end of the members' certificates, a switch waits for nobody: expiry would do more harm. */
const LAST_CALL_MS = 7 * 86_400_000;

function whyRenew({ observation }: View, held: ObservedAuthority, request: string | undefined): string | undefined {
  if (request !== undefined && request !== held.request) return `"${request}" requests`;
  return observation.nowMs >= held.renewAtMs ? 'two thirds of its life have passed' : undefined;
}

function whyIssue(view: View, leaf: ObservedLeaf): string | undefined {
  const { metadata, spec } = view.cluster;
  if (leaf.names !== clientNames(metadata, spec.tls.names).join()) return 'its names have changed';
  return whyRenew(view, leaf, spec.tls.renew.certificate);
}

function issue(why: string): Step {
  return step(REASON, `Issuing the members a new certificate, as ${why}`, { kind: 'issue-certificates' });
}

function switchAtMs({ cluster, observation }: View): number {
  return observation.secrets.certificates.publishedAtMs + cluster.spec.tls.graceSeconds * 1000;
}

function notShowing(view: View, leaf: ObservedLeaf): Slot[] {
  return behind(view, ({ member }) => member?.tls?.peer?.fingerprint === leaf.fingerprint);
}

/** Members and applications must trust a new CA before anyone shows them a certificate from it. */
function switchAuthority(view: View, authority: ObservedAuthority, leaf: ObservedLeaf): Step | Wait | undefined {
  const { nowMs } = view.observation;
  if (nowMs >= leaf.expiresMs - LAST_CALL_MS) return issue('the last one is at its end');
  const trusts = ({ member }: Slot): boolean =>
    member?.tls?.peer?.authorities.some(({ fingerprint }) => fingerprint === authority.fingerprint) ?? false;
  const slow = behind(view, trusts);
  if (slow.length > 0) return wait(REASON, `Waiting for ${names(slow)} to trust the new CA`);
  if (nowMs >= switchAtMs(view)) return issue('the new CA is trusted');
  if (whyIssue(view, { ...leaf, renewAtMs: Infinity }) === undefined) return undefined;
  const until = `${timestamp(switchAtMs(view))}, when applications are taken to trust the new CA`;
  return stall(
    'RenewalPostponed',
    `No certificate is issued until ${until}. Lower tls.graceSeconds if they do already`,
  );
}

/** A CA is replaced in three moves, each of which every member takes up before the next: trust, switch, drop. */
export const renewCertificates: Rule = (view) => {
  const { authority, leaf, trusted, published } = view.observation.secrets.certificates;
  if (!ownsFiles(view) || !authority) return undefined;
  if (!trusted.includes(authority.fingerprint))
    return step(REASON, 'Having the members trust the new CA beside the old', { kind: 'trust-authority' });
  if (published.join() !== trusted.join()) {
    const message = `Publishing what the members trust in the Secret ${secretName(view.cluster.metadata, 'trust')}`;
    return step('Configuring', message, { kind: 'publish-authorities' });
  }
  if (!leaf) return issue('theirs is damaged');
  if (!leaf.fromAuthority) return switchAuthority(view, authority, leaf);

  const whyLeaf = whyIssue(view, leaf);
  if (whyLeaf !== undefined) return issue(whyLeaf);
  if (trusted.length > 1) {
    const slow = notShowing(view, leaf);
    if (slow.length > 0) return wait(REASON, `Waiting for ${names(slow)} to use the new certificate`);
    return step(REASON, 'Dropping the old CA, which no member uses', { kind: 'drop-authorities' });
  }
  const why = whyRenew(view, authority, view.cluster.spec.tls.renew.authority);
  return why === undefined ? undefined : step(REASON, `Creating a new CA, as ${why}`, { kind: 'create-authority' });
};

export function tlsStatus(view: View): Status['tls'] {
  const before = view.cluster.status.tls;
  const { authority, leaf, published } = view.observation.secrets.certificates;
  if (!authority || !leaf) return before;
  const trustsOnlyIt = ({ member }: Slot): boolean =>
    member?.tls?.peer?.authorities.every(({ fingerprint }) => fingerprint === authority.fingerprint) ?? false;
  const replaced = published.join() === authority.fingerprint && behind(view, trustsOnlyIt).length === 0;
  const waiting = !leaf.fromAuthority && published.includes(authority.fingerprint);
  return {
    certificateExpiresAt: timestamp(leaf.expiresMs),
    authorityExpiresAt: timestamp(authority.expiresMs),
    switchAt: waiting ? timestamp(switchAtMs(view)) : undefined,
    renewed: {
      certificate: notShowing(view, leaf).length === 0 ? leaf.request : before?.renewed.certificate,
      authority: replaced ? authority.request : before?.renewed.authority,
    },
  };
}
