import { rounded } from './markdown';

export interface Bar {
  label: string;
  value: number;
  /** What stands at the bar's end. Left out, the value. */
  text?: string;
  /** Drawn in grey. */
  peer?: boolean;
}

/** Each panel has its own scale, which starts at zero. */
export interface Panel {
  heading: string;
  bars: Bar[];
}

export interface Chart {
  title: string;
  subtitle?: string;
  panels: Panel[];
}

const WIDTH = 760;
const MARGIN = 18;
const COLUMNS = 2;
const ROW_HEIGHT = 22;
const HEADING_HEIGHT = 38;
/** A generous mean for 13-pixel text, since the reader's font is unknown. */
const CHARACTER_WIDTH = 7.6;

function escaped(text: string): string {
  // XML has no way to write most control characters.
  return text.replace(/\p{Cc}/gu, ' ').replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

function text(x: number, y: number, words: string, attributes = ''): string {
  return `<text x="${x.toFixed(1)}" y="${y}"${attributes}>${escaped(words)}</text>`;
}

const textOf = (bar: Bar): string => bar.text ?? rounded(bar.value);
const widthOf = (texts: string[]): number => Math.max(...texts.map((each) => each.length)) * CHARACTER_WIDTH;

function drawPanel({ heading, bars }: Panel, left: number, top: number, width: number): string[] {
  const start = left + widthOf(bars.map((bar) => bar.label)) + 4;
  const room = Math.max(20, left + width - start - widthOf(bars.map(textOf)) - 2 * MARGIN);
  const most = Math.max(...bars.map((bar) => bar.value)) || 1;
  const rows = bars.flatMap((bar, row) => {
    const y = top + HEADING_HEIGHT + row * ROW_HEIGHT;
    const length = Math.max(1, (bar.value / most) * room);
    const fill = bar.peer ? '#9aa4af' : '#1f6feb';
    return [
      text(left, y + 12, bar.label),
      `<rect x="${start.toFixed(1)}" y="${y}" width="${length.toFixed(1)}" height="15" rx="2" fill="${fill}"/>`,
      text(start + length + 6, y + 12, textOf(bar)),
    ];
  });
  return [text(left, top + HEADING_HEIGHT - 10, heading, ' font-weight="bold"'), ...rows];
}

/** An SVG of horizontal bars. It brings its own background, so that it reads the same on light and dark pages. */
export function barChart({ title, subtitle, panels }: Chart): string {
  const body = [text(MARGIN, 30, title, ' font-size="16" font-weight="bold"')];
  if (subtitle) body.push(text(MARGIN, 50, subtitle, ' font-size="12" fill="#59636e"'));
  const width = (WIDTH - MARGIN) / Math.min(COLUMNS, panels.length);
  let top = subtitle ? 52 : 32;
  for (let first = 0; first < panels.length; first += COLUMNS) {
    const line = panels.slice(first, first + COLUMNS);
    body.push(...line.flatMap((panel, column) => drawPanel(panel, MARGIN + column * width, top, width)));
    top += HEADING_HEIGHT + Math.max(...line.map((panel) => panel.bars.length)) * ROW_HEIGHT;
  }
  const height = top + 12;
  const spoken = panels.map(
    ({ heading, bars }) => `${heading}: ${bars.map((bar) => `${bar.label} ${textOf(bar)}`).join(', ')}.`,
  );
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}"`,
    '  role="img" font-family="Helvetica, Arial, sans-serif" font-size="13" fill="#1f2328">',
    `<title>${escaped(title)}</title>`,
    `<desc>${escaped(spoken.join(' '))}</desc>`,
    `<rect x="0.5" y="0.5" width="${WIDTH - 1}" height="${height - 1}" rx="8" fill="#f6f8fa" stroke="#d1d9e0"/>`,
    ...body,
    '</svg>\n',
  ].join('\n');
}
