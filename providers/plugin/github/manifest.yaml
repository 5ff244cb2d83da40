kind: plugin
source: gestaltd/providers/plugin/github
version: 0.1.0
displayName: GitHub
description: Your repositories, branches and pull requests on GitHub. Tasks clone and push with this connection.
spec:
  mcp: true
  headers:
    Accept: application/vnd.github+json
    User-Agent: gestaltd
    X-GitHub-Api-Version: "2022-11-28"
  connections:
    default:
      mode: user
      auth:
        type: bearer
        credentials:
          - name: token
            label: Personal access token
            description: Tasks need write access to Contents to push, and to Pull requests to open one.
  surfaces:
    rest:
      baseUrl: https://api.github.com
      operations:
        - name: list_repositories
          description: List the repositories that you own, work on, or reach through an organization.
          method: GET
          path: /user/repos
          parameters:
            - { name: per_page, type: integer, description: At most 100. }
            - { name: page, type: integer, description: The first is 1. }
        - name: list_branches
          description: List a repository's branches.
          method: GET
          path: /repos/{owner}/{repo}/branches
          parameters:
            - { name: owner, type: string }
            - { name: repo, type: string }
            - { name: per_page, type: integer, description: At most 100. }
            - { name: page, type: integer, description: The first is 1. }
        - name: list_pull_requests
          description: List a repository's pull requests.
          method: GET
          path: /repos/{owner}/{repo}/pulls
          parameters:
            - { name: owner, type: string }
            - { name: repo, type: string }
            - { name: state, type: string, description: "open (the default), closed or all." }
            - { name: head, type: string, description: "Only those from owner:branch." }
            - { name: per_page, type: integer, description: At most 100. }
            - { name: page, type: integer, description: The first is 1. }
        - name: create_pull_request
          description: Open a pull request for a branch that has been pushed.
          method: POST
          path: /repos/{owner}/{repo}/pulls
          parameters:
            - { name: owner, type: string }
            - { name: repo, type: string }
            - { name: title, type: string, required: true }
            - name: head
              type: string
              required: true
              description: The branch with the changes.
            - name: base
              type: string
              required: true
              description: The branch to merge them into.
            - { name: body, type: string }
            - { name: draft, type: boolean }
