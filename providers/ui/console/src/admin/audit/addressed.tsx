import { useQuery } from "@tanstack/react-query";
import { client, hasCode } from "../../api/client.js";

const GENERATED_ID = /(user:[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12})/;

/** Text with addresses in place of the ids that logins generate. Unlike a name, an address is verified. */
export function Addressed({ children: text }: { children: string }) {
  return text
    .split(GENERATED_ID)
    .map((part, at) => (at % 2 === 1 ? <Address key={at} id={part} /> : part));
}

function Address({ id }: { id: string }) {
  const { data } = useQuery({
    queryKey: ["admin", "address", id],
    staleTime: 5 * 60_000,
    async queryFn({ signal }) {
      try {
        return (await client.admin.users.get(id, { signal })).email ?? id;
      } catch (error) {
        if (hasCode(error, "not_found")) return id;
        throw error;
      }
    },
  });
  return <span title={id}>{data ?? id}</span>;
}
