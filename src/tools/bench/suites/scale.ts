import { KEY_BYTES, LARGE_BYTES, type Shape, SMALL_BYTES } from '../harness/data';
import { freeBytes, GIB, MIB } from '../harness/files';
import { rounded } from '../harness/markdown';
import { runAlone, tasksOf } from '../harness/processes';
import { ownRow, type Section } from '../report';
import { counted, type Session } from '../session';

const task = tasksOf<typeof import('../tasks/scale')>('tasks/scale');

/** More than a record's header and its share of two checkpoints. */
const OVERHEAD_BYTES = 48;
const SPARE_BYTES = GIB;

/** Grows one store through `sizes`, if the disk has room for the last. */
async function growThrough(session: Session, title: string, shape: Shape, sizes: number[]): Promise<Section> {
  const recordBytes = KEY_BYTES + OVERHEAD_BYTES + (shape === 'large' ? LARGE_BYTES : SMALL_BYTES);
  const [needed, free] = [Math.max(...sizes) * recordBytes + SPARE_BYTES, freeBytes(session.directory)];
  if (needed > free) {
    const note = `Not measured: it needs ${rounded(needed / GIB)} GiB of disk, and ${rounded(free / GIB)} are free.`;
    return { title, rows: [], notes: [`${note} Choose another disk with --directory.`] };
  }
  const job = session.job('riddledb', 0, { shape, label: 'scale' });
  const rows = [];
  for (const [place, keys] of sizes.entries()) {
    const figures = await runAlone(task('grow', { ...job, keys, from: sizes[place - 1] ?? 0 }));
    const at = `${counted(keys)} keys:`;
    rows.push(
      ownRow(`${at} disk`, 'MiB', figures.diskBytes / MIB),
      ownRow(`${at} index, a key`, 'bytes', figures.bytesPerKey),
      ownRow(`${at} load and flush`, 'ns', figures.loadNs),
      ownRow(`${at} \`get\`, first lap`, 'ns', figures.firstGetNs),
      ownRow(`${at} \`get\``, 'ns', figures.getNs),
      ownRow(`${at} \`has\`, absent key`, 'ns', figures.missNs),
      ownRow(`${at} reopening`, 'ms', figures.openMs),
    );
  }
  session.remove(job);
  return { title, rows };
}

export function manyKeys(session: Session): Promise<Section> {
  const sizes = [100, 10, 1].map((divisor) => Math.ceil(session.settings.scaleKeys / divisor));
  return growThrough(session, 'Many keys', 'small', sizes);
}

export function longLog(session: Session): Promise<Section> {
  const keys = Math.ceil((session.settings.logMib * MIB) / LARGE_BYTES);
  return growThrough(session, 'A long log of 4 KiB values', 'large', [Math.ceil(keys / 8), keys]);
}
