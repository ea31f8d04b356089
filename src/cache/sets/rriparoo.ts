import { Score } from './set-page';

/** An object that wants a place in a set. */
export interface Contender {
  score: number;
  /** With its cell. */
  readonly bytes: number;
  /** Whether it got one. */
  kept: boolean;
}

function bytesOf(contenders: readonly Contender[]): number {
  return contenders.reduce((sum, contender) => sum + contender.bytes, 0);
}

export function allFit(
  residents: readonly Contender[],
  newcomers: readonly Contender[],
  room: number,
): boolean {
  return bytesOf(residents) + bytesOf(newcomers) <= room;
}

/**
 * RRIParoo's merge. If not all fit, the residents age until one is FAR. Places then go by rising score, and
 * residents win ties. Among residents, which come in page order, the later wins: it has been there less long.
 * @returns those kept, in page order
 */
export function merge<T extends Contender>(
  residents: readonly T[],
  newcomers: readonly T[],
  room: number,
): T[] {
  if (!allFit(residents, newcomers, room)) {
    const age = Score.FAR - residents.reduce((most, resident) => Math.max(most, resident.score), 0);
    for (const resident of residents) resident.score += age;
  }
  const contenders = [...residents.toReversed(), ...newcomers];
  const kept: T[] = [];
  let left = room;
  for (let score: number = Score.NEAR; score <= Score.FAR; score++) {
    const first = kept.length;
    let firstNewcomer = -1;
    for (let i = 0; i < contenders.length; i++) {
      const contender = contenders[i];
      if (contender.score !== score || contender.bytes > left) continue;
      if (i >= residents.length && firstNewcomer < 0) firstNewcomer = kept.length;
      contender.kept = true;
      left -= contender.bytes;
      kept.push(contender);
    }
    // Having won their places, the newcomers count as the youngest of their score.
    if (firstNewcomer > first) kept.splice(first, 0, ...kept.splice(firstNewcomer));
  }
  return kept.reverse();
}
