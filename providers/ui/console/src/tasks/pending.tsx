import { useQuery, useQueryClient } from "@tanstack/react-query";
import { client } from "../api/client.js";
import { InteractionCard } from "../ui/interaction.js";
import { Loaded } from "../ui/states.js";
import { TASKS_KEY, taskKey } from "./parts.js";

type Props = Record<"taskId" | "turnId" | "interactionId", string>;

/** The approval or question that a task waits for. */
export function Pending({ taskId, turnId, interactionId }: Props) {
  const queries = useQueryClient();
  const query = useQuery({
    queryKey: [...TASKS_KEY, "interaction", interactionId],
    async queryFn({ signal }) {
      let cursor: string | undefined;
      do {
        const page = await client.agent.interactions.list(turnId, { cursor }, { signal });
        const found = page.items.find(({ id }) => id === interactionId);
        if (found) return found;
        cursor = page.cursor;
      } while (cursor);
      return null;
    },
  });
  const onSettled = () =>
    Promise.all([query.refetch(), queries.invalidateQueries({ queryKey: taskKey(taskId) })]);
  return (
    <Loaded query={query}>
      {(interaction) =>
        interaction?.state === "pending" && <InteractionCard {...{ interaction, onSettled }} />
      }
    </Loaded>
  );
}
