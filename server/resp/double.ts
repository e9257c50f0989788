const DIGITS = 17;

/** A double as Redis 7.0 prints it, which is C's `%.17g`. */
export function formatDouble(value: number): string {
  if (Number.isSafeInteger(value)) return Object.is(value, -0) ? '-0' : String(value);
  if (Number.isNaN(value)) return 'nan';
  if (!Number.isFinite(value)) return value > 0 ? 'inf' : '-inf';

  const [mantissa, exponentText] = roundHalfToEven(Math.abs(value)).split('e');
  const digits = mantissa.replace('.', '').replace(/0+$/, '');
  const exponent = Number(exponentText);
  const sign = value < 0 ? '-' : '';
  if (exponent < -4 || exponent >= DIGITS) {
    const power = String(Math.abs(exponent)).padStart(2, '0');
    return `${sign}${withPoint(digits, 1)}e${exponent < 0 ? '-' : '+'}${power}`;
  }
  return sign + (exponent < 0 ? `0.${'0'.repeat(-exponent - 1)}${digits}` : withPoint(digits, exponent + 1));
}

/** JavaScript rounds an exact tie away from zero, and C to the even digit. */
function roundHalfToEven(magnitude: number): string {
  const evenTie = /^(\d\.\d{15}[02468])50+(e.+)$/.exec(magnitude.toExponential(100));
  return evenTie === null ? magnitude.toExponential(DIGITS - 1) : evenTie[1] + evenTie[2];
}

function withPoint(digits: string, wholeDigits: number): string {
  if (digits.length <= wholeDigits) return digits.padEnd(wholeDigits, '0');
  return `${digits.slice(0, wholeDigits)}.${digits.slice(wholeDigits)}`;
}
