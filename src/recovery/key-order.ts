import { OrderedKeys } from '../index/ordered/ordered-keys';
import { Field, Flag, keyLengthAt, kindAt, spaceAt } from '../log/record';
import { Header } from '../log/segment-header';
import type { Space } from './catalog';
import type { Contents } from './contents';

/**
 * The keys of a space in order. The first call reads them from the log, which needs no index and so is safe
 * while another handle changes a shared table. `Contents.settle` keeps them current from then on.
 */
export function orderOf({ log }: Contents, space: Space): OrderedKeys {
  if (space.order) return space.order;
  const order = new OrderedKeys();
  for (const segment of space.count === 0 ? [] : log.segments) {
    const { usage, view, bytes, end } = segment;
    if (usage.liveBytesOf(space.id) === 0 && usage.tombstoneBytes === 0) continue;
    for (let offset: number = Header.BYTES, size = 0; offset < end; offset += size) {
      size = segment.verify(offset);
      if (spaceAt(view, offset) !== space.id) continue;
      const kind = kindAt(view, offset);
      if (kind === Flag.PUT) order.add(bytes, offset + Field.KEY_TYPE, keyLengthAt(view, offset) + 1);
      else if (kind === Flag.DELETE)
        order.delete(bytes, offset + Field.KEY_TYPE, keyLengthAt(view, offset) + 1);
    }
  }
  space.order = order;
  return order;
}
