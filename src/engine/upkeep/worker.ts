import { FileDirectory } from '../../media/file-directory';
import { resolveMedium } from '../../media/file-medium';
import type { MediumKind } from '../../media/medium';
import { runTask, type Task } from './tasks';
import { Ticket } from './ticket';

export interface WorkOrder {
  readonly path: string;
  readonly medium: MediumKind;
  readonly task: Task;
  readonly ticket: SharedArrayBuffer;
}

const STEP_BYTES = 1024 * 1024;

/** What a worker of the pool runs. The outcome goes through the ticket, never through a message. */
export function work({ path, medium, task, ticket: memory }: WorkOrder): void {
  const ticket = new Ticket(memory);
  if (!ticket.claim()) return;
  try {
    const steps = runTask(new FileDirectory(path, resolveMedium(medium)), task, STEP_BYTES);
    let step = steps.next();
    for (; !step.done; step = steps.next()) ticket.beat();
    ticket.succeed(step.value);
  } catch (error) {
    ticket.fail(error);
  }
}
