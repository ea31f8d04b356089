const flushers = new Set<() => void>();

function flushAll(): void {
  for (const flush of flushers) flush();
}

/** Has `flush`, which must not throw, called when this thread exits. Returns the function that cancels that. */
export function flushAtExit(flush: () => void): () => void {
  // One listener for all stores, and none while no store is open.
  if (flushers.size === 0) process.on('exit', flushAll);
  flushers.add(flush);
  return () => {
    flushers.delete(flush);
    if (flushers.size === 0) process.off('exit', flushAll);
  };
}
