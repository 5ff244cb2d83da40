import type { Visit } from "gestaltd/client";
import { createContext, useContext } from "react";

export const VisitContext = createContext<Visit | undefined>(undefined);

/** Who is logged in (`me`, `admin`), and what the daemon has set up (`info.features`). */
export function useVisit(): Visit {
  const visit = useContext(VisitContext);
  if (!visit) throw new Error("useVisit needs a LoginGate around it");
  return visit;
}
