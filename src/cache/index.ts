export type { Codec, EncodingName, Key } from '../engine/types';
export { type ErrorCode, RiddleError } from '../errors/riddle-error';
export { openCache } from './open';
export type * from './types';
