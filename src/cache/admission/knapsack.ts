/** What a category would take and cost under one rule. */
export interface Outcome {
  readonly bytes: number;
  readonly cost: number;
}

/** A category's rule, by its place among its outcomes. `share` of its keys get `next` instead. */
export interface Choice {
  rule: number;
  next: number;
  share: number;
}

interface Edge {
  readonly category: number;
  readonly to: number;
  readonly bytes: number;
  readonly slope: number;
}

/** Sums of the same terms in another order must not look like a gain. */
const ROUNDING = 1e-9;

/** The falling edges of the lower convex hull, from the first outcome on. Of equal outcomes it takes the first. */
function fallingEdges(outcomes: readonly Outcome[], category: number): Edge[] {
  const edges: Edge[] = [];
  for (let from = outcomes[0]; ; from = outcomes[edges[edges.length - 1].to]) {
    let best: Edge | undefined;
    for (let to = 1; to < outcomes.length; to++) {
      const bytes = Math.max(outcomes[to].bytes - from.bytes, Number.MIN_VALUE);
      const gain = from.cost - outcomes[to].cost;
      if (gain <= from.cost * ROUNDING) continue;
      if (best === undefined || -gain / bytes < best.slope)
        best = { category, to, bytes, slope: -gain / bytes };
    }
    if (best === undefined) return edges;
    edges.push(best);
  }
}

/**
 * CacheSack's fractional knapsack: the cheapest mix of outcomes that fits. The first outcome of each category
 * must take no bytes. At most one category ends up split between two rules.
 */
export function solveKnapsack(
  categories: readonly (readonly Outcome[])[],
  capacityBytes: number,
): { cost: number; choices: Choice[] } {
  const choices = categories.map((): Choice => ({ rule: 0, next: 0, share: 0 }));
  let cost = categories.reduce((sum, outcomes) => sum + outcomes[0].cost, 0);
  let left = capacityBytes;
  // The sort is stable, so a category's edges keep their order.
  for (const { category, to, bytes } of categories.flatMap(fallingEdges).sort((a, b) => a.slope - b.slope)) {
    const choice = choices[category];
    const share = Math.min(1, left / bytes);
    cost -= share * (categories[category][choice.rule].cost - categories[category][to].cost);
    choice.next = to;
    if (share < 1) {
      choice.share = share;
      break;
    }
    choice.rule = to;
    left -= bytes;
  }
  return { cost, choices };
}
