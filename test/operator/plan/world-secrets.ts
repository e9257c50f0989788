import assert from 'node:assert';
import { observeSecrets } from '../../../operator/observe/secrets.ts';
import { clientNames, secretName, USERS } from '../../../operator/resource/names.ts';
import { nameInUse } from '../../../operator/secrets/keyring.ts';
import { changedPasswords, firstPasswords, linesOf } from '../../../operator/secrets/password-file.ts';

export const DAY_MS = 86_400_000;

/** What a pod has mounted of the members' Secret. */
export interface Files {
  passwords: Record<string, string[]>;
  trusted: string[];
  leaf: { fingerprint: string; issuer: string };
}

function canLink(a: Files, b: Files): boolean {
  return a.trusted.includes(b.leaf.issuer) && b.trusted.includes(a.leaf.issuer);
}

/** The Secrets of the model. Passwords go through the operator's own code; a certificate is only a name and its dates. */
export class Secrets {
  readonly stored = new Map();
  authority;
  leaf;
  trusted: string[] = [];
  published: string[] = [];
  #publishedAtMs = 0;
  #files: Files | undefined;
  #observed;
  #observedState = '';
  #serial = 0;

  /** A person writes a Secret. */
  put(name: string, data: object): void {
    this.stored.set(name, { ...this.stored.get(name), data, version: this.#next() });
  }

  password(name: string): string {
    return this.stored.get(name).data.password;
  }

  files(): Files {
    return this.#files;
  }

  /** Whether the operator can log in to a member with these files. */
  admits({ leaf, passwords }: Files): boolean {
    return this.trusted.includes(leaf.issuer) && this.#files.passwords.admin.some((p) => passwords.admin.includes(p));
  }

  answer({ leaf, trusted, passwords }: Files, status: object) {
    const peer = { fingerprint: leaf.fingerprint, authorities: trusted.map((fingerprint) => ({ fingerprint })) };
    const refuses = USERS.filter((user) =>
      this.#files.passwords[user].some(
        (password, line) =>
          this.#observed.passwords[user].states[line] === 'new' && !passwords[user].includes(password),
      ),
    );
    return { member: { ...status, tls: { peer } }, refuses };
  }

  observe(cluster) {
    const { authority, leaf, trusted, published } = this;
    // Most of a long search would otherwise go into reading the same passwords again.
    const state = `${cluster.metadata.generation} ${[...this.stored.values()].map((s) => s.version + s.owned).join()}`;
    if (state !== this.#observedState)
      this.#observed = observeSecrets({ ...cluster, spec: { ...cluster.spec, tls: {} } }, this.#keyring(cluster));
    this.#observedState = state;
    return {
      ...this.#observed,
      clientTlsProblem:
        cluster.spec.tls.secretName && !this.stored.has(cluster.spec.tls.secretName) ? 'does not exist' : undefined,
      certificates: {
        authority,
        leaf: leaf && { ...leaf, fromAuthority: leaf.issuer === authority?.fingerprint },
        trusted,
        published,
        publishedAtMs: this.#publishedAtMs,
      },
    };
  }

  /** No change may part a member from the operator, from the applications, or from one that takes it up first. */
  act(change, cluster, nowMs: number, inUse: Files[]): void {
    const reachable = (files: Files) =>
      this.admits(files) &&
      canLink(files, this.#files) &&
      this.published.includes(files.leaf.issuer) &&
      this.#files.passwords.default.some((password) => files.passwords.default.includes(password));
    const before = inUse.filter(reachable);
    const lastCall = nowMs > this.leaf?.expiresMs - 7 * DAY_MS;
    this.#change(change, cluster, nowMs);
    const members = this.#read('db-members');
    const passwords = USERS.map((user) => [user, linesOf({ members }, user).map(({ password }) => password)]);
    this.#files = members && { passwords: Object.fromEntries(passwords), trusted: this.trusted, leaf: this.leaf };
    assert(lastCall || before.every(reachable), `${change.kind} cut a member off`);
  }

  #change(change, cluster, nowMs: number): void {
    const { metadata, spec } = cluster;
    const keyring = this.#keyring(cluster);
    const write = (role, ...contents) => {
      const name = secretName(metadata, role);
      const secret = this.stored.get(name) ?? { data: {}, annotations: {}, generated: true };
      for (const { data, annotations } of contents) {
        Object.assign(secret, {
          data: { ...secret.data, ...data },
          annotations: { ...secret.annotations, ...annotations },
        });
      }
      this.stored.set(name, { ...secret, version: this.#next() });
    };
    const certificate = (days: number, request: string | undefined) => ({
      fingerprint: this.#next(),
      renewAtMs: nowMs + (days * DAY_MS * 2) / 3,
      expiresMs: nowMs + days * DAY_MS,
      request,
    });
    const issue = () => {
      const names = clientNames(metadata, spec.tls.names).join();
      const request = spec.tls.renew.certificate ?? this.leaf?.request;
      this.leaf = { ...certificate(365, request), issuer: this.authority.fingerprint, names };
    };
    switch (change.kind) {
      case 'generate-password':
        return write(change.user, { data: { password: this.#next() } });
      case 'create-member-files':
        this.trusted = [this.authority.fingerprint];
        issue();
        return write('members', ...USERS.map((user) => firstPasswords(keyring, user, change.confirmed, nowMs)));
      case 'create-authority':
        this.authority = certificate(3650, spec.tls.renew.authority ?? this.authority?.request);
        return write('authority');
      case 'trust-authority':
        this.trusted = [...this.trusted, this.authority.fingerprint];
        return;
      case 'publish-authorities':
        [this.published, this.#publishedAtMs] = [this.trusted, nowMs];
        return write('trust');
      case 'issue-certificates':
        return issue();
      case 'drop-authorities':
        this.trusted = [this.authority.fingerprint];
        return;
      default:
        assert(change.kind.endsWith('-password'), `the model has no ${change.kind}`);
        return write('members', changedPasswords(keyring, change, nowMs));
    }
  }

  #keyring(cluster) {
    const roles = ['default', 'admin', 'authority', 'trust', 'members'];
    return Object.fromEntries(roles.map((role) => [role, this.#read(nameInUse(cluster, role))]));
  }

  #read(name: string) {
    if (!this.stored.has(name)) return undefined;
    const { data, annotations, version, generated, owned } = this.stored.get(name);
    const labels = generated ? { 'firkin.dev/cluster': 'db' } : {};
    const ownerReferences = owned ? [{ uid: 'resource' }] : [];
    return {
      metadata: { name, resourceVersion: version, labels, annotations, ownerReferences },
      read: (key: string) => data[key] ?? '',
    };
  }

  #next(): string {
    return `s${this.#serial++}`;
  }
}
