export * from '../../media/simulated';
export { type CacheFuzzOptions, type CacheFuzzReport, fuzzCache } from './cache/fuzz-cache';
export { type CrashContext, type CrashTestOptions, crashTest, type WorkloadContext } from './crash-test';
export { type FuzzOptions, type FuzzReport, fuzz } from './fuzz/fuzz';
export { type CrashReport, CrashTestFailure } from './report';
