import type { AdmissionRule } from '../types';

/** In order of how much they admit. */
export const enum Rule {
  NEVER,
  SECOND_MISS,
  ON_MISS,
  ALWAYS,
  COUNT,
}

export const RULE_NAMES: readonly AdmissionRule[] = ['never', 'second-miss', 'on-miss', 'always'];
