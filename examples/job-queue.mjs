// A durable job queue that any number of processes share. A job runs at least once: if its worker dies, the lease
// runs out and another takes it. Run it with `node examples/job-queue.mjs DIR`.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { realpathSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { open } from 'riddledb';

export class JobQueue {
  constructor(db, leaseMs = 30_000) {
    this.db = db;
    this.leaseMs = leaseMs;
    // Keys are [time when due, id], so the first key is always the next job.
    this.jobs = db.keyspace('jobs');
    this.counters = db.keyspace('job-counters');
  }

  /** Jobs that are waiting or running. */
  get size() {
    return this.jobs.size;
  }

  /** Resolves to the job's id once the job would survive a power cut. */
  async add(payload, delayMs = 0) {
    const id = this.db.transaction(() => {
      const next = (this.counters.get('lastId') ?? 0) + 1;
      this.counters.put('lastId', next);
      this.jobs.put([Date.now() + delayMs, next], { payload, attempts: 0 });
      return next;
    });
    await this.db.flush();
    return id;
  }

  /** Takes the next job that is due, by moving it to the end of its lease. */
  claim() {
    return this.db.transaction(() => {
      const [next] = this.jobs.range({ lt: [Date.now() + 1], limit: 1 });
      if (next === undefined) return undefined;
      const [key, { payload, attempts }] = next;
      const lease = [Date.now() + this.leaseMs, key[1]];
      const job = { payload, attempts: attempts + 1 };
      this.jobs.delete(key);
      this.jobs.put(lease, job);
      return { ...job, id: key[1], lease };
    });
  }

  /** Removes the job and runs `record` in the same commit. Does neither if another worker has taken the job over. */
  finish(job, record = () => {}) {
    return this.db.transaction(() => {
      const owned = this.jobs.delete(job.lease);
      if (owned) record();
      return owned;
    });
  }
}

if (realpathSync(process.argv[1]) === fileURLToPath(import.meta.url)) {
  const [script, directory = './data', role] = process.argv.slice(1);
  const db = open(directory);
  const queue = new JobQueue(db);
  const results = db.keyspace('job-results');
  if (role === 'worker') {
    for (let job = queue.claim(); job !== undefined; job = queue.claim()) {
      const square = job.payload ** 2;
      queue.finish(job, () => results.put('sum', results.get('sum') + square));
    }
  } else {
    results.put('sum', 0);
    await Promise.all(Array.from({ length: 1000 }, (_, i) => queue.add(i + 1)));
    await Promise.all([1, 2].map(() => once(fork(script, [directory, 'worker']), 'exit')));
    console.log(
      `Two workers summed the first 1,000 squares to ${results.get('sum')}; ${queue.size} jobs are left.`,
    );
  }
  await db.close();
}
