kind: plugin
source: gestaltd/providers/plugin/httpbin
version: 0.1.0
displayName: httpbin
description: A public service that echoes requests, for trying out the daemon. Send it nothing private.
spec:
  mcp: true
  surfaces:
    rest:
      baseUrl: https://httpbin.org
      operations:
        - name: get_headers
          description: Show the HTTP headers that reach httpbin.
          method: GET
          path: /headers
        - name: get_ip
          description: Show the IP address that the daemon's requests come from.
          method: GET
          path: /ip
        - name: get_user_agent
          description: Show the User-Agent header that the daemon sends.
          method: GET
          path: /user-agent
        - name: get_anything
          description: Send any fields to httpbin, a public service, as a query, and get them back.
          method: GET
          path: /anything
        - name: post_anything
          description: Send any fields to httpbin, a public service, as JSON, and get them back.
          method: POST
          path: /anything
