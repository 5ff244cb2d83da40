PROTO ?= ../../proto
BUF ?= ../../node_modules/.bin/buf
SOURCES := $(addprefix $(PROTO)/gestalt/provider/v1/,agent.proto lifecycle.proto)

.PHONY: build check
build: gen
	go build -o go-agent .

check: gen
	go vet .
	@unformatted=$$(gofmt -d *.go) && test -z "$$unformatted" || { echo "$$unformatted"; exit 1; }

gen: buf.gen.yaml go.mod $(SOURCES)
	$(BUF) generate $(PROTO) $(addprefix --path ,$(SOURCES))
	touch $@
