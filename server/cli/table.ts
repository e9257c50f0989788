export type Cell = string | number;

/** Aligned columns under a heading, without a final newline. */
export function formatTable(heading: readonly string[], rows: readonly (readonly Cell[])[]): string {
  const lines = [heading, ...rows.map((row) => row.map(String))];
  const widths = heading.map((_, column) => Math.max(...lines.map((line) => line[column].length)));
  const align = (line: readonly string[]): string => line.map((cell, column) => cell.padEnd(widths[column])).join('  ');
  return lines.map((line) => align(line).trimEnd()).join('\n');
}

const BYTE_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];

export function formatBytes(bytes: number): string {
  const power = BYTE_UNITS.findLastIndex((_, index) => bytes >= 1024 ** index);
  return power <= 0 ? `${bytes} B` : `${(bytes / 1024 ** power).toFixed(1)} ${BYTE_UNITS[power]}`;
}

export function formatPercent(fraction: number): string {
  return `${Math.floor(fraction * 100)}%`;
}
