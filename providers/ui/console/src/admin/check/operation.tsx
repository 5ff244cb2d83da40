import { useQuery } from "@tanstack/react-query";
import type { GuardedPlugin } from "gestaltd/client";
import { ShieldCheck } from "lucide-react";
import { Link } from "wouter";
import { client } from "../../api/client.js";
import { Button } from "../../ui/button.js";
import { SelectField } from "../../ui/field.js";
import { Empty, Loaded } from "../../ui/states.js";
import { useQueryForm } from "../address.js";
import { useGuardedPlugins } from "../lists.js";
import { ACCESS_KEY } from "../setup.js";
import { findSubject } from "../subject.js";
import { SuggestingField } from "../suggesting-field.js";
import { Answer, SubjectField } from "./answer.js";
import { rolesInWords } from "./reasons.js";

const KEY = [...ACCESS_KEY, "operation check"];

export function OperationCheck() {
  return (
    <Loaded query={useGuardedPlugins()}>
      {([first, ...others]) =>
        first ? (
          <Question plugins={[first, ...others]} />
        ) : (
          <Empty icon={ShieldCheck} title="Every subject may use every plugin">
            There is nothing to check until the config gives a plugin an{" "}
            <code>authorizationPolicy</code>.
          </Empty>
        )
      }
    </Loaded>
  );
}

function Question({ plugins }: { plugins: [GuardedPlugin, ...GuardedPlugin[]] }) {
  const { asked, draft, edit, submit } = useQueryForm(KEY);
  const plugin = plugins.find(({ name }) => name === draft.plugin) ?? plugins[0];
  return (
    <>
      <form className="card" onSubmit={(event) => submit(event, { plugin: plugin.name })}>
        <div className="grid">
          <SubjectField
            hint="An email address, or an ID such as user:ada."
            value={draft.subject ?? ""}
            onChange={(subject) => edit({ subject })}
          />
          <SelectField
            label="Plugin"
            hint="The others have no policy, and are open to all."
            value={plugin.name}
            onChange={({ target }) => edit({ plugin: target.value })}
          >
            {plugins.map(({ name }) => (
              <option key={name}>{name}</option>
            ))}
          </SelectField>
          <SuggestingField
            label="Operation"
            hint="Leave it empty to ask about the plugin."
            suggestions={plugin.operations ?? []}
            value={draft.operation ?? ""}
            onChange={(operation) => edit({ operation })}
          />
        </div>
        <div className="row">
          <Button type="submit" tone="primary">
            Check
          </Button>
        </div>
      </form>
      {asked.subject && asked.plugin && (
        <Result who={asked.subject} plugin={asked.plugin} operation={asked.operation} />
      )}
    </>
  );
}

function Result({ who, plugin, operation }: { who: string; plugin: string; operation?: string }) {
  const answer = useQuery({
    queryKey: [...KEY, who, plugin, operation],
    // An earlier answer must not show as if it still held.
    gcTime: 0,
    async queryFn({ signal }) {
      const subject = await findSubject(who, signal);
      const check = { subjectId: subject.id, operation };
      const verdict = await client.admin.authorization.plugins.check(plugin, check, { signal });
      return { subject, verdict };
    },
  });
  const what = operation ? `call ${plugin}.${operation}` : `use ${plugin}`;
  return (
    <Loaded query={answer}>
      {({ subject, verdict }) => (
        <Answer
          subject={subject}
          verdict={verdict}
          headline={`${subject.name} may ${verdict.allowed ? "" : "not "}${what}, because ${verdict.reason}.`}
        >
          <p>
            {rolesInWords(verdict, subject.name)}{" "}
            <Link href={`/members/${plugin}`}>See the members of {plugin}</Link>
          </p>
        </Answer>
      )}
    </Loaded>
  );
}
