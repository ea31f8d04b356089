import { hasCode, RiddleError } from '../../errors/riddle-error';
import { type FileFormat, openEnvelope } from '../../media/envelope';
import type { Region } from '../../media/medium';

const ADVICE = 'Build the join index again.';

/** An index file is not what was written. `problem` completes the sentence "FILE ...". */
export function damaged(file: string, problem: string): RiddleError {
  return new RiddleError('RIDDLE_CORRUPT', `${file} ${problem}. ${ADVICE}`);
}

/** `openEnvelope`, with advice that suits an index: the tools that mend a store do not apply. */
export function openIndexEnvelope(region: Region, format: FileFormat): number {
  try {
    return openEnvelope(region, format);
  } catch (error) {
    if (!hasCode(error, 'RIDDLE_CORRUPT')) throw error;
    throw damaged(region.path, 'is cut short, or has a damaged header at offset 0');
  }
}
