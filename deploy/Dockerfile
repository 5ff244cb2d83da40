# From the repository's root:
#
#   docker build -f deploy/Dockerfile -t gestaltd .
ARG NODE_VERSION=20

# This image has the compiler that better-sqlite3 needs where it finds no prebuilt binary.
FROM node:${NODE_VERSION}-bookworm AS build
WORKDIR /src
COPY package.json package-lock.json ./
RUN npm ci --no-audit --no-fund
COPY . .
# Packing builds, and picks the files that a release has.
RUN npm pack --silent \
 && mkdir -p /out/gestaltd \
 && tar -xzf gestaltd-*.tgz -C /out/gestaltd --strip-components=1 \
 && mv node_modules package-lock.json /out/gestaltd \
 && cd /out/gestaltd \
 && npm prune --omit=dev --ignore-scripts --no-audit --no-fund
# Optional drivers, such as those of the s3 provider, with spaces between them.
ARG EXTRA_PACKAGES=""
RUN test -z "$EXTRA_PACKAGES" || npm install --prefix /out --no-audit --no-fund $EXTRA_PACKAGES

FROM node:${NODE_VERSION}-bookworm-slim AS base
# Tasks need git. Tini passes signals on, and reaps the processes that providers leave.
RUN apt-get update \
 && apt-get install -y --no-install-recommends ca-certificates git tini \
 && rm -rf /var/lib/apt/lists/*

FROM base
COPY --from=build /out /opt
RUN ln -s /opt/gestaltd/cmd/gestaltd/bin.js /usr/local/bin/gestaltd \
 && ln -s /opt/gestaltd/cmd/gestalt/bin.js /usr/local/bin/gestalt
COPY deploy/config /etc/gestaltd
ENV GESTALT_CONFIG=/etc/gestaltd/config.yaml
# Fetches and pins the releases that the config names. It needs a value for each variable, but it
# connects to none of these and records none.
RUN GESTALT_ENCRYPTION_KEY=only-for-init-and-never-stored \
    BASE_URL=http://localhost \
    DATABASE_URL=postgres://unused@localhost/unused \
    VALKEY_ADDRESS=localhost \
    gestaltd init \
 && chmod -R a+rX /etc/gestaltd

# The image's "node" user, as a number so that Kubernetes can tell that it is not root.
USER 1000:1000
# Only /tmp is written to, so the rest can be read-only.
ENV HOME=/tmp
EXPOSE 8080 9090
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
  CMD ["node", "-e", "fetch('http://127.0.0.1:9090/ready').then((reply) => process.exit(reply.ok ? 0 : 1))"]
ENTRYPOINT ["tini", "--", "gestaltd"]
CMD ["serve", "--locked"]
