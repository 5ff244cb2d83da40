PROTO ?= ../../proto
SOURCES := $(addprefix $(PROTO)/,google/rpc/status.proto \
	$(addprefix gestalt/provider/v1/,plugin.proto indexeddb.proto cache.proto))

.PHONY: build check
build: gestalt/provider/v1/plugin_pb2.py

check: build
	.venv/bin/ruff check
	.venv/bin/ruff format --check
	.venv/bin/mypy --strict

gestalt/provider/v1/plugin_pb2.py: .venv/installed $(SOURCES)
	. .venv/bin/activate && python -m grpc_tools.protoc --proto_path=$(PROTO) \
		--python_out=. --grpc_python_out=. --mypy_out=quiet:. --mypy_grpc_out=quiet:. $(SOURCES)

.venv/installed: requirements.txt
	python3 -m venv --clear .venv
	.venv/bin/pip install --quiet --no-compile --no-deps --requirement requirements.txt
	.venv/bin/pip check
	touch $@
