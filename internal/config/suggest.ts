const MAX_CHOICES_SHOWN = 12;

/** The end of a message about a wrong name: the likely one, or else those to choose from. */
export function suggest(wrong: string, choices: readonly string[]): string {
  const likely = closest(wrong, choices);
  if (likely !== undefined) return `did you mean ${JSON.stringify(likely)}?`;
  if (choices.length === 0) return "there are none";
  const shown = choices.slice(0, MAX_CHOICES_SHOWN).join(", ");
  return `choose from: ${shown}${choices.length > MAX_CHOICES_SHOWN ? ", …" : ""}`;
}

export function closest(wrong: string, choices: readonly string[]): string | undefined {
  const fold = (name: string) => name.toLowerCase().replace(/[-_\s]/g, "");
  const word = fold(wrong);
  const allowed = Math.min(3, Math.max(1, Math.floor(word.length / 3)));
  return choices
    .filter((choice) => Math.abs(fold(choice).length - word.length) <= allowed)
    .map((choice) => ({ choice, edits: distance(word, fold(choice)) }))
    .filter(({ edits }) => edits <= allowed)
    .sort((a, b) => a.edits - b.edits)[0]?.choice;
}

/** Edit distance, where swapping two neighbours counts once. */
function distance(a: string, b: string): number {
  const table: number[] = [];
  const cell = (i: number, j: number) =>
    i === 0 || j === 0 ? i + j : (table[i * (b.length + 1) + j] ?? 0);
  for (let i = 1; i <= a.length; i++) {
    for (let j = 1; j <= b.length; j++) {
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      table[i * (b.length + 1) + j] = Math.min(
        cell(i - 1, j) + 1,
        cell(i, j - 1) + 1,
        cell(i - 1, j - 1) + (a[i - 1] === b[j - 1] ? 0 : 1),
        swapped ? cell(i - 2, j - 2) + 1 : Number.POSITIVE_INFINITY,
      );
    }
  }
  return cell(a.length, b.length);
}
