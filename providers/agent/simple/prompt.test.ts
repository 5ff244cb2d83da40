import type { LanguageModelV3Prompt } from "@ai-sdk/provider";
import fc from "fast-check";
import type { Message, MessagePart } from "gestaltd/sdk";
import { expect, test } from "vitest";
import { buildPrompt, type PromptSource } from "./prompt.js";

const from = (role: Message["role"], ...parts: MessagePart[]): Message => ({ role, parts });
const user = (text: string): Message => ({ role: "user", text });
const assistant = (text: string): Message => ({ role: "assistant", text });
const call = (id: string, toolId = "notes.add"): MessagePart => ({
  type: "tool_call",
  toolCall: { id, toolId },
});
const result = (toolCallId: string, content: string, status = 200): MessagePart => ({
  type: "tool_result",
  toolResult: { toolCallId, content, status },
});
const image = (uri: string): MessagePart => ({ type: "image_ref", imageRef: { uri } });

const build = (source: Partial<PromptSource>) =>
  buildPrompt({
    instructions: [],
    history: [],
    earlierImages: true,
    messages: [],
    exchanges: [],
    tools: [{ id: "notes.add", name: "notes_add_1f" }],
    ...source,
  });

function outline(prompt: LanguageModelV3Prompt): string[] {
  return prompt.map(({ role, content }) => {
    if (role === "system") return `system: ${content}`;
    const parts = content.map((part) => {
      if (part.type === "tool-call") return `${part.toolName}#${part.toolCallId}`;
      if (part.type === "file") return `<${part.mediaType} ${part.data}>`;
      if (part.type === "tool-result" && "value" in part.output)
        return `#${part.toolCallId}=${part.output.value}`;
      return "text" in part ? part.text : part.type;
    });
    return `${role}: ${parts.join(" | ")}`;
  });
}

test.each<[string, Partial<PromptSource>, string[]]>([
  [
    "gathers system messages at the top, each once",
    {
      instructions: ["A", ""],
      history: [[{ role: "system", text: "B" }, user("one"), assistant("1")]],
      messages: [user("two"), { role: "system", text: "B" }, { role: "system", text: "C" }],
    },
    ["system: A\n\nB\n\nC", "user: one", "assistant: 1", "user: two"],
  ],
  [
    "closes a turn that failed before its reply",
    { history: [[user("one")]], messages: [user("two")] },
    ["user: one", "assistant: [This turn ended without a reply.]", "user: two"],
  ],
  [
    "drops blank messages and joins their neighbours",
    { messages: [user("one"), assistant(" \n"), { role: "user" }, user("two")] },
    ["user: one | two"],
  ],
  [
    "begins and ends with the user",
    { messages: [assistant("hello")] },
    ["user: [The conversation begins.]", "assistant: hello", "user: Continue."],
  ],
  [
    "counts text that the parts repeat once",
    {
      messages: [
        {
          role: "user",
          text: "one",
          parts: [
            { type: "text", text: "one" },
            { type: "json", json: { a: 1 } },
          ],
        },
      ],
    },
    ['user: one | {"a":1}'],
  ],
  [
    "names tools as the turn does, or in an acceptable way",
    {
      messages: [
        user("go"),
        from("assistant", call("a"), call("b", "mail.send/all")),
        from("tool", result("b", "denied", 403), result("a", "")),
      ],
    },
    [
      "user: go",
      "assistant: notes_add_1f#a | mail_send_all#b",
      "tool: #a=(no output) | #b=Error 403: denied",
    ],
  ],
  [
    "replaces ids that repeat or that a vendor would refuse",
    {
      history: [
        [
          user("go"),
          from("assistant", call("a"), call("functions.add:0")),
          from("tool", result("a", "1"), result("functions.add:0", "2")),
        ],
      ],
      messages: [user("again")],
      exchanges: [
        {
          reply: [{ type: "call", id: "a", name: "x", input: "{" }],
          results: new Map([["a", { status: 200, content: "3" }]]),
        },
      ],
    },
    [
      "user: go",
      "assistant: notes_add_1f#a | notes_add_1f#call_1",
      "tool: #a=1 | #call_1=2",
      "assistant: [This turn ended without a reply.]",
      "user: again",
      "assistant: x#call_2",
      "tool: #call_2=3",
    ],
  ],
  [
    "answers a call that has no result, and tells of a result that has no call",
    { messages: [user("go"), from("assistant", call("a")), from("tool", result("z", "late"))] },
    [
      "user: go",
      "assistant: notes_add_1f#a",
      "tool: #a=Error 500: No result was recorded for this call.",
      "user: [Result of call z: late]",
    ],
  ],
  [
    "moves a result up to its call",
    {
      messages: [
        user("go"),
        from("assistant", call("a")),
        user("well?"),
        from("user", result("a", "1")),
      ],
    },
    ["user: go", "assistant: notes_add_1f#a", "tool: #a=1", "user: well?"],
  ],
  [
    "passes on web and inline images, and only mentions others",
    {
      messages: [
        from(
          "user",
          image("https://example.com/a.png"),
          image("data:image/png;base64,AAAA"),
          image("s3://bucket/a.png"),
          image("data:image/png;base64,file-1"),
        ),
      ],
    },
    [
      "user: <image/* https://example.com/a.png> | <image/png AAAA> | [An image that is not shown: s3://bucket/a.png] | [An image that is not shown: data:image/png;base64,file-1]",
    ],
  ],
  [
    "can leave out the images of earlier turns",
    {
      earlierImages: false,
      history: [[from("user", image("https://example.com/a.png")), assistant("ok")]],
      messages: [from("user", image("https://example.com/b.png"))],
    },
    [
      "user: [An image that is not shown: https://example.com/a.png]",
      "assistant: ok",
      "user: <image/* https://example.com/b.png>",
    ],
  ],
])("%s", (_name, source, expected) => {
  expect(outline(build(source))).toEqual(expected);
});

test("any messages make a prompt that vendors accept", () => {
  const id = fc.constantFrom("a", "b", "call_1", "x:y", "z".repeat(50));
  const part = fc.oneof(
    fc.constantFrom("", " ", "words").map((text): MessagePart => ({ type: "text", text })),
    id.map((one) => call(one)),
    id.map((one) => result(one, "done")),
  );
  const role = fc.constantFrom<Message["role"]>("system", "user", "assistant", "tool");
  const messages = fc.array(fc.record({ role, parts: fc.array(part, { maxLength: 4 }) }));
  fc.assert(
    fc.property(fc.array(messages, { maxLength: 3 }), messages, (history, own) => {
      const prompt = build({ history, messages: own });
      const roles = prompt.map((message) => message.role[0]).join("");
      expect(roles).toMatch(/^s?u(a(tu?|u))*$/);
      const ids = prompt.map(({ content }) =>
        typeof content === "string"
          ? []
          : content.flatMap((one) => ("toolCallId" in one ? one.toolCallId : [])),
      );
      const calls = ids.filter((_, index) => roles[index] === "a").flat();
      expect(new Set(calls).size).toBe(calls.length);
      for (const one of calls) expect(one).toMatch(/^[\w-]{1,40}$/);
      for (const [index, letter] of [...roles].entries()) {
        if (letter === "a") expect(ids[index + 1]).toEqual(ids[index]);
      }
    }),
  );
});
