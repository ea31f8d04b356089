/** The process of one task. It loads nothing but the task's module. */
import type { Figures } from './statistics';

/** Hands figures to the parent. A task's return value goes this way. */
export function report(figures: Figures): Promise<unknown> {
  return new Promise((resolve) => process.send?.(figures, resolve));
}

/** Waits for the other tasks of a `runTogether`. */
export function startTogether(): Promise<unknown> {
  process.send?.('ready');
  return new Promise((resolve) => process.once('message', resolve));
}

async function main([module, name, input]: string[]): Promise<void> {
  await report(await require(module)[name](JSON.parse(input)));
}

if (require.main === module) void main(process.argv.slice(2));
