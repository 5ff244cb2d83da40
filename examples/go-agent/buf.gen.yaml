version: v2
clean: true
# The protocol's files name no Go package.
managed:
  enabled: true
  override:
    - { file_option: go_package_prefix, value: example.com/go-agent/gen }
plugins:
  - { local: [go, tool, protoc-gen-go], out: gen, opt: paths=source_relative }
  - { local: [go, tool, protoc-gen-go-grpc], out: gen, opt: paths=source_relative }
