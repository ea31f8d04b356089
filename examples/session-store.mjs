// Sessions that expire by themselves, with a second keyspace to find all the sessions of one user.
// Run it with `node examples/session-store.mjs DIR`.
import { randomUUID } from 'node:crypto';
import { realpathSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { open } from 'riddledb';
import { z } from 'zod';

const Session = z.object({ user: z.string(), createdAt: z.date() });

export class SessionStore {
  /** A session ends after `idleMs` without use. */
  constructor(db, idleMs = 30 * 60_000) {
    this.db = db;
    this.idleMs = idleMs;
    this.sessions = db.keyspace('sessions', { schema: Session });
    this.byUser = db.keyspace('sessions-by-user');
  }

  /** Returns the id to put in a cookie. */
  signIn(user) {
    const id = randomUUID();
    this.db.transaction(() => this.#save(id, { user, createdAt: new Date() }));
    return id;
  }

  /** Returns the session and extends its life. The transaction keeps this from undoing another process's sign-out. */
  use(id) {
    return this.db.transaction(() => {
      const session = this.sessions.get(id);
      if (session !== undefined) this.#save(id, session);
      return session;
    });
  }

  /** Returns how many sessions ended. */
  signOutEverywhere(user) {
    return this.db.transaction(() => {
      const keys = [...this.byUser.rangeKeys({ prefix: [user] })];
      for (const key of keys) {
        this.sessions.delete(key[1]);
        this.byUser.delete(key);
      }
      return keys.length;
    });
  }

  #save(id, session) {
    const expiry = { expiresAt: Date.now() + this.idleMs };
    this.sessions.put(id, session, expiry);
    this.byUser.put([session.user, id], true, expiry);
  }
}

if (realpathSync(process.argv[1]) === fileURLToPath(import.meta.url)) {
  const db = open(process.argv[2] ?? './data');
  const store = new SessionStore(db);
  const laptop = store.signIn('ada');
  store.signIn('ada');
  console.log('signed in as', store.use(laptop).user);
  console.log('signed out of', store.signOutEverywhere('ada'), 'sessions');
  console.log('afterwards:', store.use(laptop));
  await db.close();
}
