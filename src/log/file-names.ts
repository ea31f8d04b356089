/** The kinds of numbered file in a store. All draw their ids from one counter. */
export type FileSuffix = 'segment' | 'checkpoint' | 'table';

const NUMBERED = /^(\d{10})\.(segment|checkpoint|table)$/;

export function fileName(id: number, suffix: FileSuffix): string {
  return `${String(id).padStart(10, '0')}.${suffix}`;
}

export function parseFileName(name: string): { id: number; suffix: FileSuffix } | undefined {
  const match = NUMBERED.exec(name);
  return match ? { id: Number(match[1]), suffix: match[2] as FileSuffix } : undefined;
}
