/** The pieces of PromQL that the dashboards share. */

function selector(name: string, matchers: readonly string[]): string {
  return `${name}{${matchers.join(', ')}}`;
}

/** The series of the chosen cluster's members. */
export function members(name: string, ...matchers: string[]): string {
  return selector(name, ['job="firkin"', 'namespace="$namespace"', 'firkin_cluster="$cluster"', ...matchers]);
}

/** What the operator says of the chosen clusters. */
export function clusters(name: string, ...matchers: string[]): string {
  return selector(name, ['namespace=~"$namespace"', 'firkin_cluster=~"$cluster"', ...matchers]);
}

/** Grouped by `labels`, or else all in one. */
export function sum(query: string, labels?: string): string {
  return labels === undefined ? `sum(${query})` : `sum by (${labels}) (${query})`;
}

export function rate(counter: string, labels?: string): string {
  return sum(`rate(${counter}[$__rate_interval])`, labels);
}

/** For events that are too rare to read as a rate. */
export function lastTenMinutes(counter: string, labels?: string): string {
  return `round(${sum(`increase(${counter}[10m])`, labels)})`;
}

export function quantile(fraction: number, buckets: string, labels?: string): string {
  return `histogram_quantile(${fraction}, ${rate(buckets, labels === undefined ? 'le' : `le, ${labels}`)})`;
}

/** How many more voters each shard can lose. */
export const SPARE_VOTERS = `${members('firkin_shard_live_voters')} - floor(${members('firkin_shard_voters')} / 2) - 1`;

export const DISK_FREE_SHARE = `${members('firkin_disk_free_bytes')} / ${members('firkin_disk_size_bytes')}`;
