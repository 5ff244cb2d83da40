import { entries, fields, filledText, text, textMap } from "./fields.js";

/** The same in a config and in a manifest, as is `webhooks`. */
export const securitySchemes = entries(
  "Ways in which a webhook's sender proves itself.",
  fields("A scheme.", {
    type: { enum: ["hmac", "apiKey", "http", "none"], description: "Required. Its kind." },
    description: text("What it is for."),
    secret: {
      ...fields("The shared secret, or where to read it. For basic, it is user:password.", {
        env: filledText("A variable of the daemon's environment."),
      }),
      type: ["string", "object"],
    },
    signatureHeader: filledText("For hmac: the header that holds the signature."),
    signaturePrefix: text("For hmac: what comes before the signature, such as sha256=."),
    payloadTemplate: filledText("For hmac: what is signed, with {raw_body} and {header:Name}."),
    timestampHeader: filledText("For hmac: the header that says when it was sent."),
    maxAgeSeconds: {
      type: "integer",
      minimum: 1,
      description: "For hmac: how far its timestamp may be from now. The default is 300.",
    },
    name: filledText("For apiKey: the header or parameter that holds the key."),
    in: {
      enum: ["header", "query"],
      description: "For apiKey: which of the two it is. The default is header.",
    },
    scheme: { enum: ["basic", "bearer"], description: "For http: the Authorization scheme." },
  }),
);

export const webhooks = entries(
  "Webhooks, served at /api/v1/<plugin><path>.",
  fields("A webhook.", {
    path: filledText("Required. It starts with a slash."),
    method: filledText("The default is POST."),
    security: filledText("Required. An entry of securitySchemes."),
    target: filledText("Required. The operation to call."),
    credentialMode: { enum: ["none"], description: "Calls the target with no credential." },
    requestBody: fields("The bodies that it takes.", {
      required: { type: "boolean", description: "Whether an empty body is refused." },
      content: { type: "object", description: "Its media types, as keys." },
    }),
    ack: fields("Answers at once with this, and calls the target afterwards.", {
      status: { type: "integer", minimum: 200, maximum: 299, description: "The default is 200." },
      headers: textMap("The answer's headers."),
      body: { description: "Text, or a value to send as JSON." },
    }),
  }),
);
