import type { LogKey } from '../../log/log-key';
import { type Binding, SpaceId } from '../values/binding';
import { isUnexpired, Lookup, type Origin, type View } from './view';

/** Finds an encoded key in a keyspace. Returns the view that shows its record, if it is there and unexpired. */
export function locate(origin: Origin, binding: Binding, key: LogKey): View | undefined {
  for (;;) {
    const view = origin.view();
    const spaceId = binding.idIn(view);
    if (spaceId === SpaceId.NONE) return undefined;
    key.space = spaceId;
    const result = view.lookup(key);
    if (result === Lookup.FOUND) return isUnexpired(view, view.source, view.offset) ? view : undefined;
    if (result === Lookup.ABSENT) return undefined;
  }
}
