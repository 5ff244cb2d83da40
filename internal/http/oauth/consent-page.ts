import { isLoopback } from "../../../sdk/loopback.js";
import type { Asker } from "../../identity/oauth/consents.js";
import { type Html, html } from "../page.js";

/** The name is whatever the client chose. Only the address says who gets the access. */
export function consentForm(
  { name, redirectUri }: Asker,
  page: { readonly user: string; readonly action: string; readonly offer: string },
): Html {
  const url = new URL(redirectUri);
  return html`<p>A client that calls itself <strong>“<bdi>${name}</bdi>”</strong> asks to use your
tools as <strong><bdi>${page.user}</bdi></strong>, with all your rights to them and the accounts that
you have connected.</p>
<p><strong>This client is unverified:</strong> anyone can take any name. Allow it only if you have just
asked it to connect.</p>
<p>The access goes to ${destinationOf(url)}:<br><code>${url.href}</code></p>
<p>To take it back later, revoke it among your tokens.</p>
<form method="post" action="${page.action}"><input type="hidden" name="offer" value="${page.offer}">
<button name="decision" value="deny">Deny</button><button name="decision" value="allow">Allow</button>
</form>`;
}

function destinationOf(url: URL): Html {
  if (!/^https?:$/.test(url.protocol))
    return html`whichever app on this computer opens <strong>${url.protocol}</strong> links`;
  if (isLoopback(url))
    return html`whichever program on this computer listens at <strong>${url.host}</strong>`;
  return html`the web site <strong>${url.host}</strong>`;
}

/** `back` tells the client of the failure. It is a link, since anyone may register any address. */
export function failureNote(message: string, back?: string): Html {
  const link =
    back && html`<p><a href="${back}">Go back to ${destinationOf(new URL(back))}</a></p>`;
  return html`<p>${message.charAt(0).toUpperCase() + message.slice(1)}.</p>${link ?? ""}`;
}
