import { ArrowUp, Square } from "lucide-react";
import { type ReactNode, useRef } from "react";
import { useAction } from "../api/queries.js";
import { Button } from "../ui/button.js";
import { Failure } from "../ui/states.js";
import { stored, useStored } from "../ui/stored.js";

interface ComposerProps {
  draftKey: string;
  /** The draft is kept until this resolves. */
  onSend(text: string): Promise<unknown>;
  /** Given while there is a turn to stop. */
  onStop?: () => Promise<unknown>;
  /** The pickers. */
  children: ReactNode;
}

export const hasMouse = () => !matchMedia("(pointer: coarse)").matches;

export function Composer({ draftKey, onSend, onStop, children }: ComposerProps) {
  const [draft, setDraft] = useStored(draftKey, "");
  const box = useRef<HTMLTextAreaElement>(null);
  const send = useAction(async (text: string) => {
    await onSend(text);
    // Whatever was typed in the meantime begins the next message.
    const now = box.current?.value ?? stored<string>(draftKey) ?? text;
    if (now.startsWith(text)) setDraft(now.slice(text.length));
  });
  const stop = useAction(async () => onStop?.());
  function submit() {
    box.current?.focus();
    if (draft.trim() && !send.isPending) send.mutate(draft);
  }
  return (
    <div className="stack tight">
      <Failure error={send.error ?? (onStop && stop.error)} />
      <div className="chat-composer">
        <textarea
          ref={box}
          aria-label="Message"
          aria-description="Enter sends, and Shift+Enter starts a new line."
          placeholder="Write a message"
          rows={1}
          // biome-ignore lint/a11y/noAutofocus: writing here is what the page is for
          autoFocus={hasMouse()}
          value={draft}
          onChange={(event) => setDraft(event.target.value)}
          onKeyDown={(event) => {
            if (event.key !== "Enter" || event.shiftKey || event.nativeEvent.isComposing) return;
            event.preventDefault();
            submit();
          }}
        />
        <div className="row apart">
          <div className="row">{children}</div>
          <div className="row">
            {onStop && (
              <Button
                icon={Square}
                busy={stop.isPending}
                onClick={() => {
                  stop.mutate();
                  box.current?.focus();
                }}
              >
                Stop
              </Button>
            )}
            <Button
              tone="primary"
              className="icon"
              icon={ArrowUp}
              aria-label="Send"
              title="Send (Enter). Shift+Enter starts a new line."
              busy={send.isPending}
              onClick={submit}
            />
          </div>
        </div>
      </div>
    </div>
  );
}
