import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { barChart } from '../harness/chart';
import type { Results } from './report';

interface Drawing {
  file: string;
  title: string;
  /** The heading and the figure of each panel. */
  panels: [string, string][];
}

const DRAWINGS: Drawing[] = [
  {
    file: 'indexes-speed.svg',
    title: 'The index alone (shorter is better)',
    panels: [
      ['hit, ns', 'hitNs'],
      ['miss, ns', 'missNs'],
      ['insert, ns', 'insertNs'],
      ['bytes a key', 'meanBytes'],
    ],
  },
  {
    file: 'indexes-stores.svg',
    title: 'Whole stores (shorter is better)',
    panels: [
      ['get, ns', 'getNs'],
      ['load, ns a key', 'loadNs'],
    ],
  },
];

/** Draws the charts whose figures were measured, and returns their paths. */
export function writeCharts(results: Results, subtitle: string, directory: string): string[] {
  mkdirSync(directory, { recursive: true });
  return DRAWINGS.flatMap(({ file, title, panels }) => {
    const names = Object.keys(results).filter((name) => panels[0][1] in results[name]);
    if (names.length === 0 || panels.some(([, figure]) => !(figure in results[names[0]]))) return [];
    const drawn = panels.map(([heading, figure]) => ({
      heading,
      bars: names.map((label) => ({ label, value: results[label][figure], peer: label === 'lmdb' })),
    }));
    writeFileSync(join(directory, file), barChart({ title, subtitle, panels: drawn }));
    return [join(directory, file)];
  });
}
