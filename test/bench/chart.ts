export interface Bar {
  readonly what: string;
  readonly ratio: number;
  readonly target: number;
}

const [LABEL_WIDTH, PLOT_WIDTH, MARGIN, ROW_HEIGHT, HEAD_HEIGHT] = [320, 400, 50, 20, 50];
const [MET, MISSED] = ['#2a7ab0', '#d9822b'];

const escape = (text: string): string => text.replaceAll('&', '&amp;').replaceAll('<', '&lt;');

/** An SVG with a bar for each ratio, and a tick at the least that it should be. */
export function drawChart(bars: readonly Bar[]): string {
  const widest = Math.max(1, ...bars.flatMap(({ ratio, target }) => [ratio, target]));
  const xOf = (ratio: number): number => Math.round(LABEL_WIDTH + (PLOT_WIDTH * ratio) / widest);
  const [width, height] = [LABEL_WIDTH + PLOT_WIDTH + MARGIN, HEAD_HEIGHT + bars.length * ROW_HEIGHT + 10];
  const rows = bars.flatMap(({ what, ratio, target }, row) => {
    const y = HEAD_HEIGHT + row * ROW_HEIGHT;
    const fill = ratio >= target ? MET : MISSED;
    return [
      `<text x="${LABEL_WIDTH - 8}" y="${y + 12}" text-anchor="end">${escape(what)}</text>`,
      `<rect x="${LABEL_WIDTH}" y="${y + 2}" width="${xOf(ratio) - LABEL_WIDTH}" height="12" fill="${fill}"/>`,
      `<path d="M${xOf(target)} ${y}v16" stroke="black" stroke-width="2"/>`,
      `<text x="${xOf(Math.max(ratio, target)) + 6}" y="${y + 12}">${ratio.toFixed(2)}</text>`,
    ];
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" font-family="sans-serif" font-size="12">`,
    `<rect width="${width}" height="${height}" fill="white"/>`,
    '<text x="10" y="20" font-weight="bold">Ratios of throughput. A tick is a target, and an orange bar misses it.</text>',
    `<path d="M${xOf(1)} ${HEAD_HEIGHT - 6}V${height - 8}" stroke="#bbb"/>`,
    `<text x="${xOf(1)}" y="${HEAD_HEIGHT - 10}" text-anchor="middle" fill="#666">equal</text>`,
    ...rows,
    '</svg>\n',
  ].join('\n');
}
