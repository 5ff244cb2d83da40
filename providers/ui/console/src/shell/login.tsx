import { useQuery } from "@tanstack/react-query";
import type { ReactNode } from "react";
import { client } from "../api/client.js";
import { ME_KEY } from "../api/queries.js";
import { VisitContext } from "../api/visit.js";
import { Loaded } from "../ui/states.js";

/** Shows its children to whoever is logged in, and the way to log in to anyone else. */
export function LoginGate({ admin, children }: { admin?: boolean; children: ReactNode }) {
  const query = useQuery({
    queryKey: ME_KEY,
    queryFn: () => (admin ? client.admin : client.auth).visit(),
  });
  return (
    <Loaded query={query}>
      {(visit) => <VisitContext value={visit}>{children}</VisitContext>}
    </Loaded>
  );
}
