const THETA = 0.99;
const EXACT_TERMS = 10_000;

/** The sum of 1 / rank^THETA. Past the first terms an integral gives it to about ten digits. */
function zeta(count: number): number {
  const exact = Math.min(count, EXACT_TERMS);
  let sum = 0;
  for (let rank = 1; rank <= exact; rank++) sum += rank ** -THETA;
  return sum + ((count + 0.5) ** (1 - THETA) - (exact + 0.5) ** (1 - THETA)) / (1 - THETA);
}

/** Draws ranks below `count`, 0 the most popular, by the method of Gray and others that YCSB uses. */
export function zipfSource(count: number, random: () => number): () => number {
  const total = zeta(count);
  const firstTwo = zeta(2);
  const eta = (1 - (2 / count) ** (1 - THETA)) / (1 - firstTwo / total);
  return () => {
    const draw = random();
    if (draw * total < firstTwo) return draw * total < 1 ? 0 : 1;
    return Math.floor(count * (eta * draw - eta + 1) ** (1 / (1 - THETA)));
  };
}
