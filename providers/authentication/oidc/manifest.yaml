kind: authentication
source: gestaltd/providers/authentication/oidc
version: 0.1.0
displayName: OpenID Connect
description: Login and bearer JWTs from an OpenID Connect issuer.
entrypoint:
  artifactPath: ../../../dist/providers/authentication/oidc/main.js
spec:
  configSchemaPath: config.schema.json
