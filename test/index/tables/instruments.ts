import { onTestFinished } from 'vitest';
import type { TableMemory } from '../../../src/index/tables/table-memory';

// biome-ignore lint/suspicious/noExplicitAny: these tools reach the private members of any class
export type Insides = any;
type Method = (this: Insides, ...args: Insides[]) => unknown;

/** Replaces a method until the test ends. `wrap` is given the real one. */
export function replaceMethod(target: Insides, name: string, wrap: (real: Method) => Method): void {
  const real = target[name];
  if (typeof real !== 'function') throw new Error(`there is no method ${name}`);
  const own = Object.hasOwn(target, name);
  target[name] = wrap(real);
  onTestFinished(() => {
    if (own) target[name] = real;
    else delete target[name];
  });
}

/** Live counts of the calls of some methods. */
export function countCalls(target: object, methods: readonly string[]): Record<string, number> {
  const counts: Record<string, number> = {};
  for (const name of methods) {
    counts[name] = 0;
    replaceMethod(
      target,
      name,
      (real) =>
        function (...args) {
          counts[name]++;
          return real.apply(this, args);
        },
    );
  }
  return counts;
}

/** Puts a proxy before each of a memory's arrays, and before those that replace them. */
function intercept(memory: TableMemory, beforeLoad: () => void, afterStore: () => void): void {
  const handler: ProxyHandler<Insides> = {
    get(array, property) {
      if (typeof array[property] !== 'function') {
        beforeLoad();
        return array[property];
      }
      return (...args: unknown[]) => {
        const result = array[property](...args);
        afterStore();
        return result;
      };
    },
    set(array, property, value) {
      const changed = !Object.is(array[property], value);
      array[property] = value;
      if (changed) afterStore();
      return true;
    },
  };
  for (const name of ['words', 'bytes', 'doubles'] as const) {
    let proxy = new Proxy(memory[name], handler);
    Object.defineProperty(memory, name, {
      get: () => proxy,
      set: (array) => {
        proxy = new Proxy(array, handler);
      },
    });
  }
}

/** Calls `visit` after each store that changes the table. */
export function watchStores(memory: TableMemory, visit: () => void): void {
  intercept(memory, () => {}, visit);
}

/** Calls `visit` before each load from the table. */
export function watchLoads(memory: TableMemory, visit: () => void): void {
  intercept(memory, visit, () => {});
}
