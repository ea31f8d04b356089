import { type DuckDBConnection, DuckDBInstance } from '@duckdb/node-api';
import { parse } from 'csv-parse/sync';
import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';
import { buildJoinIndex, type JoinType, joinFiles } from '../../src/join';
import { folder, joinToText } from './support';

const TYPES: JoinType[] = ['inner', 'left', 'semi', 'anti'];
let duck: DuckDBConnection;

beforeAll(async () => {
  duck = await (await DuckDBInstance.create(':memory:', { threads: '1' })).connect();
  return () => duck.closeSync();
});

async function query(sql: string): Promise<unknown[][]> {
  return (await duck.runAndReadAll(sql)).getRows();
}

/** To DuckDB an empty cell is NULL, which matches nothing. */
function csv(path: string, columns: string[]): string {
  const types = columns.map((name) => `${name}: 'VARCHAR'`);
  const file = `read_csv('${path}', auto_detect = false, header = true, quote = '"', escape = '"', columns = {${types}})`;
  return `(SELECT *, row_number() OVER () AS place FROM ${file})`;
}

function joinSql(
  left: string,
  right: string,
  type: JoinType,
  keys: string[],
  columns = ['a', 'b', 'c'],
): string {
  const pairs = type === 'inner' || type === 'left';
  const selected = columns.map((name) => `l.${name}`);
  if (pairs)
    selected.push(
      ...columns.filter((name) => !keys.includes(name)).map((name) => `r.${name} AS ${name}_right`),
    );
  return `SELECT ${selected} FROM ${csv(left, columns)} l ${type} JOIN ${csv(right, columns)} r
    ON ${keys.map((name) => `l.${name} = r.${name}`).join(' AND ')} ORDER BY l.place${pairs ? ', r.place' : ''}`;
}

test('every type of join gives the rows that DuckDB gives, in any format', async () => {
  const key = fc.constantFrom('', '7', '007', '7.0', 'a', 'A', 'a ', 'a,', ',a', '"', 'é', 'a\nb');
  const text = fc.string({
    unit: fc.constantFrom('x', 'é', ',', '"', '\n', '\t', ' ', '\\', '=', '😀'),
    maxLength: 4,
  });
  const table = fc.array(
    fc.tuple(
      key,
      key,
      text.map((cell) => `${cell}.`),
    ),
    { maxLength: 25, size: 'max' },
  );
  const quote = (cell: string): string => (/[",\n]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell);
  const asCsv = (rows: string[][]): string => `a,b,c\n${rows.map((row) => `${row.map(quote)}\n`).join('')}`;
  const asJson = (rows: string[][]): string => JSON.stringify(rows.map(([a, b, c]) => ({ a, b, c })));
  const input = fc.constantFrom('csv', 'json');
  const settings = fc.tuple(
    fc.constantFrom(...TYPES),
    fc.constantFrom(['a'], ['b', 'a']),
    input,
    input,
    fc.constantFrom('csv', 'tsv', 'json', 'jsonl'),
  );
  const property = fc.asyncProperty(
    table,
    table,
    settings,
    async (left, right, [type, on, leftForm, rightForm, format]) => {
      const at = folder({
        'l.csv': asCsv(left),
        'r.csv': asCsv(right),
        'l.json': asJson(left),
        'r.json': asJson(right),
      });
      const expected = (await query(joinSql(at('l.csv'), at('r.csv'), type, on))).map((row) =>
        row.map((cell) => cell ?? ''),
      );
      // An empty JSON array names no columns.
      const paths = [at(`l.${leftForm}`), at(`r.${right.length > 0 ? rightForm : 'csv'}`)] as const;
      const { text, resultRows } = await joinToText(...paths, { on, type, format });
      const objects = (): object[] =>
        format === 'json'
          ? JSON.parse(text)
          : text
              .split('\n')
              .slice(0, -1)
              .map((line) => JSON.parse(line));
      const rows = format.startsWith('json')
        ? objects().map((row) => Object.values(row).map((cell) => cell ?? ''))
        : parse(text, { delimiter: format === 'tsv' ? '\t' : ',' }).slice(1);
      expect(rows).toEqual(expected);
      expect(resultRows).toBe(expected.length);
    },
  );
  await fc.assert(property, { seed: 3, numRuns: 50 });
});

test('a join on worker threads writes the very bytes that DuckDB writes', async () => {
  const at = folder();
  const table = (rows: number, keys: number) => `SELECT 'k' || hash(i) % ${keys} AS a, i AS b,
    if(i % 9 = 0, 'two\n"lines", é', 'plain text ' || i) AS c FROM range(${rows}) t(i)`;
  await duck.run(
    `COPY (${table(120_000, 30_000)}) TO '${at('l.csv')}'; COPY (${table(30_000, 40_000)}) TO '${at('r.csv')}'`,
  );
  await duck.run(`COPY (${joinSql(at('l.csv'), at('r.csv'), 'left', ['a'])}) TO '${at('duck.csv')}'`);
  const options = { on: 'a', index: at('index'), threads: 2 };
  await joinFiles(at('l.csv'), at('r.csv'), { ...options, type: 'left', output: at('out.csv') });
  const [[ours], [theirs]] = await query(
    `SELECT md5(content) FROM read_text(['${at('out.csv')}', '${at('duck.csv')}'])`,
  );
  expect(ours).toBe(theirs);
  const [[anti]] = await query(`SELECT count(*) FROM (${joinSql(at('l.csv'), at('r.csv'), 'anti', ['a'])})`);
  const counted = await joinFiles(at('l.csv'), at('r.csv'), { ...options, type: 'anti', count: true });
  expect(counted).toMatchObject({
    resultRows: Number(anti),
    matchedRows: 120_000 - Number(anti),
    leftRows: 120_000,
  });
});

test('64-bit keys with duplicates on both sides give the pairs that DuckDB gives', async () => {
  await duck.run(`CREATE TABLE r AS SELECT hash(hash(i) % 9000) AS key, i FROM range(20000) t(i);
    CREATE TABLE s AS SELECT hash(hash(i + 1) % 20000) AS key, i FROM range(20000) t(i)`);
  const column = async (sql: string) => BigUint64Array.from((await query(sql)).flat() as bigint[]);
  await using index = await buildJoinIndex(folder()('index'), {
    keys: await column('SELECT key FROM r ORDER BY i'),
  });
  const { rows, values } = await index.probe(await column('SELECT key FROM s ORDER BY i'));
  const pairs = await query('SELECT s.i, r.i FROM s JOIN r USING (key) ORDER BY ALL');
  expect(Array.from(rows, (row, pair) => [row, values[pair]]).join(' ')).toBe(pairs.join(' '));
});
