// What the child programs of the engine's tests have in common. Each runs as a process or as a worker thread.
const { writeSync } = require('node:fs');
const { isMainThread, parentPort, workerData } = require('node:worker_threads');

exports.open = require('../../../dist/engine').open;
exports.argument = isMainThread ? JSON.parse(process.argv[2] ?? 'null') : workerData;

/** Unbuffered, so that what was said before a SIGKILL is heard. */
exports.say = (line) => {
  if (!isMainThread) return parentPort.postMessage(String(line));
  for (;;) {
    try {
      return writeSync(1, `${line}\n`);
    } catch (error) {
      if (error.code !== 'EAGAIN') throw error;
    }
  }
};
