// Preloaded into the command line, so that its fuzzer has something to find: no directory is ever synced.
require('../../../dist/media/simulated/directory').SimulatedDirectory.prototype.sync = () => {};
