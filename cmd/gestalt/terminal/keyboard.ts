import { emitKeypressEvents, type Key } from "node:readline";
import type { Readable } from "node:stream";
import { sanitize } from "./sanitize.js";

/** Text that was typed or pasted, or a key such as `left`, `ctrl-c` or `alt-return`. */
export type Input = { readonly text: string } | { readonly key: string };

export interface KeySource extends Readable {
  setRawMode(raw: boolean): unknown;
}

const [MARK_PASTES, UNMARK_PASTES] = ["\x1b[?2004h", "\x1b[?2004l"];
const SHIFT_RETURN = "\x1b[13;2u";

/** Takes over the keyboard until the returned function is called. */
export function listenToKeys(
  source: KeySource,
  display: { write(text: string): unknown },
  maxPaste: number,
  onInput: (input: Input) => void,
): () => void {
  let pasted: string | undefined;

  function onKey(_text: unknown, { name, sequence = "", ctrl, meta }: Key) {
    if (name === "paste-start") {
      pasted = "";
    } else if (name === "paste-end") {
      onInput({ text: sanitize((pasted ?? "").replace(/\r\n?/g, "\n")) });
      pasted = undefined;
    } else if (pasted !== undefined) {
      // Enough is kept that a paste which is too long still is after its line ends are shortened.
      if (pasted.length <= 2 * maxPaste) pasted += sequence;
    } else if (sequence === SHIFT_RETURN) {
      onInput({ key: "shift-return" });
    } else if (!/\p{Cc}/u.test(sequence)) {
      onInput({ text: sanitize(sequence) });
    } else {
      onInput({ key: `${ctrl ? "ctrl-" : ""}${meta ? "alt-" : ""}${name}` });
    }
  }

  emitKeypressEvents(source);
  source.setRawMode(true);
  source.on("keypress", onKey).resume();
  display.write(MARK_PASTES);
  return () => {
    display.write(UNMARK_PASTES);
    source.off("keypress", onKey).pause();
    if (source.readable) source.setRawMode(false);
  };
}
