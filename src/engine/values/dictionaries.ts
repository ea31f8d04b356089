import { nameOf } from '../../log/key-name';
import type { LogKey } from '../../log/log-key';
import type { DictionaryEntry } from '../../log/shape-record';
import type { SpaceName } from '../../state/catalog';
import { Dictionary } from './dictionary';
import type { Trainer } from './dictionary-training';

/** Each holds up to 64 KiB of samples. */
const MOST_TRAINERS = 64;

/** One handle's use of a store's dictionaries, and its learning of new ones. They are listed among the shapes. */
export class Dictionaries {
  private readonly byId = new Map<number, Dictionary>();
  private readonly byKeyspace = new Map<SpaceName, Dictionary>();
  private readonly trainers = new Map<SpaceName, Trainer>();

  add(id: number, { keyspace, text }: DictionaryEntry): void {
    const dictionary = new Dictionary(id, Buffer.from(text, 'base64'));
    this.byId.set(id, dictionary);
    this.byKeyspace.set(keyspace, dictionary);
    this.trainers.delete(keyspace);
  }

  withId(id: number): Dictionary | undefined {
    return this.byId.get(id);
  }

  of(keyspace: SpaceName): Dictionary | undefined {
    return this.byKeyspace.get(keyspace);
  }

  /** Notes a value of a keyspace that has no dictionary. Returns one to store, once the values call for it. */
  learn(keyspace: SpaceName, key: LogKey, value: Uint8Array): DictionaryEntry | undefined {
    const trainer = this.trainers.get(keyspace) ?? this.newTrainer(keyspace);
    if (!trainer?.isDue()) return undefined;
    const text = trainer.sample(nameOf(key), value);
    return text && { keyspace, text: text.toString('base64') };
  }

  private newTrainer(keyspace: SpaceName): Trainer | undefined {
    if (this.trainers.size === MOST_TRAINERS) return undefined;
    try {
      const trainer = new (
        require('./dictionary-training') as typeof import('./dictionary-training')
      ).Trainer();
      this.trainers.set(keyspace, trainer);
      return trainer;
    } catch {
      // Without a descriptor or the stack to load it with, the value is compressed alone.
      return undefined;
    }
  }
}
