const FACTORS = new Map([
  ['', 1],
  ['m', 1e-3],
  ...['k', 'M', 'G', 'T', 'P'].map((suffix, index): [string, number] => [suffix, 1000 ** (index + 1)]),
  ...['Ki', 'Mi', 'Gi', 'Ti', 'Pi'].map((suffix, index): [string, number] => [suffix, 1024 ** (index + 1)]),
]);

/** The quantities that the resource accepts. */
export const QUANTITY = /^[0-9]+(\.[0-9]+)?(m|k|[MGTP]|[KMGTP]i)?$/;

/** The value of a Kubernetes quantity, such as `1.5Gi` or `12e9`. */
export function parseQuantity(quantity: string | number): number {
  const [, digits, suffix] = /^([0-9.]+(?:[eE][-+]?[0-9]+)?)(.*)$/.exec(String(quantity)) ?? [];
  const value = Number(digits) * (FACTORS.get(suffix ?? '') ?? NaN);
  if (Number.isNaN(value)) throw new Error(`"${quantity}" is not a quantity such as 512Mi or 10Gi`);
  return value;
}
