import type { FastifyReply } from "fastify";
import type { ConnectionResult } from "../../../sdk/client/schemas/connections.js";
import { GestaltError, httpStatusOf } from "../../../sdk/errors.js";
import type { Handover } from "../../connections/index.js";
import { maskCredentials } from "../../telemetry/index.js";
import { html, sendPage } from "../page.js";
import type { Exchange } from "../route.js";

export const wantsPage = ({ request }: Exchange): boolean =>
  /\btext\/html\b/.test(request.headers.accept ?? "");

/** Runs a handler, and shows a browser its failure as a page. */
export async function withFailurePage(exchange: Exchange, handle: () => unknown): Promise<unknown> {
  try {
    return await handle();
  } catch (error) {
    if (!(error instanceof GestaltError) || !wantsPage(exchange)) throw error;
    return sendFailure(exchange.reply.code(httpStatusOf(error.code)), error.message);
  }
}

const sendFailure = (reply: FastifyReply, why: string) =>
  sendPage(reply, "Not connected", html`<p>${maskCredentials(why)}</p>`);

export function sendResultPage(reply: FastifyReply, result: ConnectionResult): FastifyReply {
  const { status, integration, candidates = [], pendingToken = "", statusMessage = "" } = result;
  if (status === "failed") return sendFailure(reply, statusMessage);
  if (status === "connected")
    return sendPage(reply, `${integration} is connected`, html`<p>You can close this tab.</p>`);
  if (status === "waiting")
    return sendPage(
      reply,
      "Not connected yet",
      html`<p>${integration} has yet to give access.</p>`,
    );
  const choices = candidates.map(
    ({ id, name }) =>
      html`<label><input type="radio" name="candidateId" value="${id}" required> ${name}</label>`,
  );
  // The action is relative, as the daemon may be under a path of its proxy's.
  const form = html`<form method="post" action="pending-connection">
<input type="hidden" name="pendingToken" value="${pendingToken}">
${choices}<button>Connect</button></form>`;
  return sendPage(reply, `Which account of ${integration}?`, form);
}

/**
 * A redirect would still count as the upstream's request, which a daemon without login refuses
 * anywhere but at the callback.
 */
export function sendOnwardPage(reply: FastifyReply, url: string): FastifyReply {
  reply.header("refresh", `0; url=${url}`);
  return sendPage(
    reply,
    "One moment",
    html`<p><a href="${url}">Go back to where you began</a></p>`,
  );
}

export function sendTicketPage(reply: FastifyReply, { ticket, attempt }: Handover): FastifyReply {
  const { plugin, subjectId } = attempt.address;
  const content = html`<p>If you began to connect ${plugin} for ${subjectId}, paste this ticket where you began:</p>
<p><code>${ticket}</code></p>
<p>If someone sent you the link, close this tab. The ticket would let them act as you in ${plugin}.</p>`;
  return sendPage(reply.code(202), "One more step", content);
}
