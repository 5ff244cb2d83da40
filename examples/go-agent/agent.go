package main

import (
	"context"
	"sync"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "example.com/go-agent/gen/gestalt/provider/v1"
)

const maxRows = 10_000

// agent serves AgentProvider. One lock guards all of its tables, and replies are copies, since gRPC
// encodes them after the lock is released.
type agent struct {
	pb.UnimplementedAgentProviderServer
	host pb.AgentHostClient

	mu           sync.Mutex
	sessions     table[*pb.AgentSession]
	turns        table[*turn]
	interactions table[*interaction]
}

func newAgent(host pb.AgentHostClient) *agent {
	return &agent{
		host:         host,
		sessions:     newTable[*pb.AgentSession]("session"),
		turns:        newTable[*turn]("turn"),
		interactions: newTable[*interaction]("interaction"),
	}
}

func (*agent) GetCapabilities(context.Context, *pb.GetAgentProviderCapabilitiesRequest) (*pb.AgentProviderCapabilities, error) {
	return &pb.AgentProviderCapabilities{ToolCalls: true, Interactions: true, NativeToolSearch: true}, nil
}

// table holds rows by id, and by the idempotency key that made them.
type table[Row any] struct {
	noun        string
	byID, byKey map[string]Row
}

func newTable[Row any](noun string) table[Row] {
	return table[Row]{noun, map[string]Row{}, map[string]Row{}}
}

func (t table[Row]) add(id, key string, row Row) error {
	if len(t.byID) >= maxRows {
		return status.Errorf(codes.ResourceExhausted, "this agent holds at most %d %ss", maxRows, t.noun)
	}
	t.byID[id] = row
	if key != "" {
		t.byKey[key] = row
	}
	return nil
}

func (t table[Row]) get(id string) (Row, error) {
	row, found := t.byID[id]
	if !found {
		return row, status.Errorf(codes.NotFound, "there is no %s %q", t.noun, id)
	}
	return row, nil
}
