/** Gives a whole number from 0 up to `below`. */
export type Random = (below: number) => number;

export function seeded(seed: number): Random {
  let state = BigInt(seed);
  return (below) => {
    state = BigInt.asUintN(64, state * 6364136223846793005n + 1442695040888963407n);
    return Number(state >> 33n) % below;
  };
}
