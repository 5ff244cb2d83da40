import { flag, object, type Shape, text } from "./fields.js";

export const repo = object(
  {
    fullName: { ...text, description: "owner/repo, which a task takes as its repository." },
    owner: text,
    name: text,
    private: flag,
    url: { ...text, description: "Its web page." },
    defaultBranch: text,
    description: text,
  },
  ...(["fullName", "owner", "name", "private", "url"] as const),
);
export type Repo = Shape<typeof repo>;

export const branch = object(
  { name: text, commit: text, protected: flag },
  ...(["name", "commit", "protected"] as const),
);
export type Branch = Shape<typeof branch>;
