import { useQuery } from "@tanstack/react-query";
import { MessageSquare, PanelLeft } from "lucide-react";
import { useState } from "react";
import { Route, Switch } from "wouter";
import { client } from "../api/client.js";
import { useVisit } from "../api/visit.js";
import { NotFound } from "../shell/shell.js";
import { Button } from "../ui/button.js";
import { Page } from "../ui/page.js";
import { Empty, Loaded } from "../ui/states.js";
import { Conversation } from "./conversation.js";
import { NewChat } from "./new-chat.js";
import { SessionList } from "./session-list.js";
import "./chat.css";

export default function Area() {
  const [listing, setListing] = useState(false);
  const { info, me: caller } = useVisit();
  const query = useQuery({
    queryKey: ["chat", "providers"],
    queryFn: async ({ signal }) =>
      info.features.agent ? (await client.agent.providers({ signal })).items : [],
  });
  const providers = query.data;
  if (!providers?.length) {
    return (
      <Page title="Chat">
        <Loaded query={query}>
          {() => (
            <Empty icon={MessageSquare} title="No agent is set up">
              An operator can add one under <code>providers.agent</code> in the daemon's config.
            </Empty>
          )}
        </Loaded>
      </Page>
    );
  }
  const me = caller?.subjectId ?? "";
  // Without a login there is nobody else to share with.
  const canShare = info.features.authorization === true && caller?.authSource !== "none";
  return (
    <div className={listing ? "chat listing" : "chat"}>
      <Button
        tone="quiet"
        icon={PanelLeft}
        aria-expanded={listing}
        onClick={() => setListing(!listing)}
      >
        Chats
      </Button>
      <SessionList onPick={() => setListing(false)} />
      <div className="chat-main">
        <Switch>
          <Route path="/chat">
            <NewChat me={me} providers={providers} />
          </Route>
          <Route path="/chat/:id">
            {({ id }) => <Conversation key={id} id={id} me={me} canShare={canShare} />}
          </Route>
          <Route component={NotFound} />
        </Switch>
      </div>
    </div>
  );
}
