import { Check, Copy } from "lucide-react";
import { useEffect, useRef, useState } from "react";
import { IconButton } from "./button.js";
import "./code.css";

/** A browser takes seconds to lay out much more. Copying gives all of it. */
const MAX_SHOWN = 100_000;

/** Text to read and copy. `label` says what it is, as in "Copy the curl command". */
export function Code({ label, children: text }: { label: string; children: string }) {
  const ref = useRef<HTMLPreElement>(null);
  const [copied, setCopied] = useState(false);
  useEffect(() => {
    if (!copied) return;
    const timer = setTimeout(setCopied, 2000, false);
    return () => clearTimeout(timer);
  }, [copied]);
  async function copy() {
    try {
      await navigator.clipboard.writeText(text);
      setCopied(true);
    } catch {
      // A page on plain HTTP has no clipboard, so the text is left ready for Ctrl-C.
      if (ref.current) getSelection()?.selectAllChildren(ref.current);
    }
  }
  const hidden = text.length - MAX_SHOWN;
  return (
    <div className="code">
      {/* biome-ignore lint/a11y/noNoninteractiveTabindex: a keyboard can scroll only what has the focus */}
      <pre ref={ref} tabIndex={0}>
        {text.slice(0, MAX_SHOWN)}
        {hidden > 0 && (
          <em className="muted">{`\n… and ${hidden.toLocaleString()} more characters`}</em>
        )}
      </pre>
      <IconButton
        label={copied ? "Copied" : `Copy ${label}`}
        icon={copied ? Check : Copy}
        onClick={copy}
      />
    </div>
  );
}

export const Json = ({ label, value }: { label: string; value: unknown }) => (
  <Code label={label}>{JSON.stringify(value, null, 2) ?? ""}</Code>
);
