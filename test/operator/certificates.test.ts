import { createPrivateKey, X509Certificate } from 'node:crypto';
import { expect, test } from 'vitest';
import { certificatesIn, createAuthority, fingerprintOf, issueCertificate } from '../../operator/certificates.ts';

const DAY_MS = 86_400_000;
const nowMs = Date.parse('2027-01-01T00:00:00Z');

test('OpenSSL finds a leaf to be signed by its authority alone, for its names, and no longer than that lasts', async () => {
  const name = 'n'.repeat(100);
  const [authority, other] = await Promise.all([1, 2].map(() => createAuthority(name, { nowMs, lifetimeMs: DAY_MS })));
  const names = [`${name.slice(40)}.shop.svc`, '*.db-peers.shop.svc', '10.0.0.1', 'fd00::1'];
  const issued = await issueCertificate(authority, { names, usages: ['server'], nowMs, lifetimeMs: 9 * DAY_MS });
  const [leaf, root, stranger] = [issued, authority, other].map(({ certificate }) => new X509Certificate(certificate));

  expect([leaf.checkIssued(root), leaf.verify(root.publicKey), root.ca]).toEqual([true, true, true]);
  expect([leaf.checkIssued(stranger), leaf.verify(stranger.publicKey), leaf.ca]).toEqual([false, false, false]);
  expect(leaf.checkPrivateKey(createPrivateKey(issued.key))).toBe(true);
  expect(leaf.checkHost('db-0.db-peers.shop.svc')).toBe('*.db-peers.shop.svc');
  expect([leaf.checkIP('10.0.0.1'), leaf.checkIP('fd00::1')]).toEqual(['10.0.0.1', 'fd00::1']);
  expect(leaf.keyUsage).toEqual(['1.3.6.1.5.5.7.3.1']);
  expect(Date.parse(leaf.validFrom)).toBeLessThan(nowMs);
  expect(Date.parse(leaf.validTo)).toBe(nowMs + DAY_MS);

  expect(certificatesIn(authority.certificate + other.key + other.certificate).map(fingerprintOf)).toEqual(
    [root, stranger].map(({ fingerprint256 }) => fingerprint256.replaceAll(':', '').toLowerCase()),
  );
});
