import { tasksOf } from '../harness/processes';
import { againstBest, plainRow, type Row, type Section } from '../report';
import { counted, type Session } from '../session';

const filmTask = tasksOf<typeof import('../tasks/films')>('tasks/films');

const CASES = [
  { name: 'one film', width: 1, compression: false },
  { name: 'one film, compressed', width: 1, compression: true },
  { name: 'eight films', width: 8, compression: false },
  { name: 'eight films, compressed', width: 8, compression: true },
];

export async function films(session: Session): Promise<Section> {
  const rows: Row[] = [];
  const keysFor = (width: number): number => Math.ceil(session.settings.keys / width);
  for (const { name, width, compression } of CASES) {
    const results = await session.compare(
      async (engine, run) => {
        const job = session.job(engine, run, { keys: keysFor(width), label: 'films' });
        const figures = await session.run(job, filmTask('loadAndGet', { ...job, width, compression }));
        session.remove(job);
        return figures;
      },
      ['riddledb', 'lmdb'],
    );
    rows.push(
      againstBest(plainRow(`${name}: \`get\``, 'ns', results, 'getNs')),
      againstBest(plainRow(`${name}: load and flush`, 'ns', results, 'loadNs')),
      againstBest(plainRow(`${name}: disk, a value`, 'bytes', results, 'diskBytes')),
    );
  }
  const sizes = `${counted(keysFor(1))} values of one film, or ${counted(keysFor(8))} of eight`;
  const notes = [
    `The films are \`movies.json\` of vega-datasets: ${sizes}. lmdb has \`sharedStructuresKey\`, and to compress single films a \`threshold\` of 64 and a dictionary of the first 4 KiB of them.`,
  ];
  return { title: 'Real records', rows, notes };
}
