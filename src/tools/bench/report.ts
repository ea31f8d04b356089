/** The rows of the benchmark's tables, and their Markdown. */
import { ENGINE_NAMES, type EngineName } from './engines/engine';
import type { Chart } from './harness/chart';
import { markdownTable, rounded } from './harness/markdown';
import type { Figures } from './harness/statistics';

export type Unit = 'ns' | 'µs' | 'ms' | 'MiB' | 'bytes' | 'bits' | '%' | '';

/** A bound on a row's ratio if it has one, or else on RiddleDB's figure. */
export type Target = { atLeast: number } | { atMost: number };

export interface Row {
  measure: string;
  unit: Unit;
  figures: Partial<Record<EngineName, number>>;
  ratio?: { value: number; to: string };
  target?: Target;
  met?: boolean;
}

export interface Section {
  title: string;
  rows: Row[];
  notes?: string[];
}

/** The medians of the engines that ran. */
export type Results = Partial<Record<EngineName, Figures>>;

/** Adds a target to a row, and the verdict. */
export function judged(row: Row, target: Target | undefined): Row {
  const value = row.ratio?.value ?? row.figures.riddledb;
  if (target === undefined || value === undefined || Number.isNaN(value)) return row;
  return { ...row, target, met: 'atLeast' in target ? value >= target.atLeast : value <= target.atMost };
}

/** One of RiddleDB's own figures. */
export function ownRow(measure: string, unit: Unit, figure: number, target?: Target): Row {
  return judged({ measure, unit, figures: { riddledb: figure } }, target);
}

/** One figure of each engine. Those in nanoseconds can be shown in microseconds. */
export function plainRow(measure: string, unit: Unit, results: Results, figure: string): Row {
  const scale = unit === 'µs' ? 1000 : unit === 'MiB' ? 2 ** 20 : 1;
  const entries = Object.entries(results).map(([engine, figures]) => [engine, figures[figure] / scale]);
  return { measure, unit, figures: Object.fromEntries(entries) };
}

/** Adds a peer's cost divided by RiddleDB's, so more is better. Without that peer there is no verdict. */
export function against(peer: EngineName | 'best', row: Row, atLeast?: number): Row {
  const { riddledb, ...peers } = row.figures;
  const ranked = Object.entries(peers).sort(([, a], [, b]) => a - b);
  const chosen = ranked.find(([name]) => peer === 'best' || name === peer);
  if (riddledb === undefined || chosen === undefined) return row;
  const ratio = { value: chosen[1] / riddledb, to: chosen[0] };
  return judged({ ...row, ratio }, atLeast === undefined ? undefined : { atLeast });
}

function figureText(figure: number | undefined, unit: Unit): string {
  if (figure === undefined || Number.isNaN(figure)) return '';
  return unit === '' || unit === '%' ? rounded(figure) + unit : `${rounded(figure)} ${unit}`;
}

function ratioText({ ratio }: Row): string {
  return ratio && !Number.isNaN(ratio.value) ? `${ratio.value.toFixed(2)}× ${ratio.to}` : '';
}

function targetText({ target, met, ratio, unit }: Row): string {
  if (!target) return '';
  const [sign, bound] = 'atLeast' in target ? ['≥', target.atLeast] : ['≤', target.atMost];
  return `${sign} ${ratio ? `${bound}×` : figureText(bound, unit)}, ${met ? 'met' : 'missed'}`;
}

export function formatSection({ title, rows, notes = [] }: Section): string {
  const columns = [
    ['measure', ...rows.map((row) => row.measure)],
    ...ENGINE_NAMES.map((name) => [name, ...rows.map((row) => figureText(row.figures[name], row.unit))]),
    ['ratio', ...rows.map(ratioText)],
    ['target', ...rows.map(targetText)],
  ].filter((column) => column.slice(1).some(Boolean));
  const table =
    rows.length > 0 ? [markdownTable(columns[0].map((_, row) => columns.map((each) => each[row])))] : [];
  return `${[`### ${title}`, ...table, ...notes].join('\n\n')}\n`;
}

/** The timed rows of a section as operations a second, so that a longer bar is better. */
export function speedChart({ rows }: Section, title: string, subtitle: string): Chart {
  const short = new Intl.NumberFormat('en-US', { notation: 'compact', maximumSignificantDigits: 3 });
  const panels = rows
    .filter(({ unit }) => unit === 'ns' || unit === 'µs')
    .map(({ measure, unit, figures }) => ({
      heading: measure.replaceAll('`', ''),
      bars: Object.entries(figures).map(([label, time]) => {
        const value = (unit === 'ns' ? 1e9 : 1e6) / time;
        return { label, value, text: short.format(value), peer: label !== 'riddledb' };
      }),
    }));
  return { title, subtitle, panels };
}
