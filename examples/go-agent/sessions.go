package main

import (
	"cmp"
	"context"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	pb "example.com/go-agent/gen/gestalt/provider/v1"
)

func (a *agent) CreateSession(_ context.Context, req *pb.CreateAgentProviderSessionRequest) (*pb.AgentSession, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if earlier, found := a.sessions.byKey[req.IdempotencyKey]; found {
		return proto.CloneOf(earlier), nil
	}
	now := timestamppb.Now()
	session := &pb.AgentSession{
		Id:        req.SessionId,
		Model:     req.Model,
		ClientRef: req.ClientRef,
		State:     pb.AgentSessionState_AGENT_SESSION_STATE_ACTIVE,
		Metadata:  req.Metadata,
		CreatedBy: req.CreatedBy,
		CreatedAt: now,
		UpdatedAt: now,
	}
	if err := a.sessions.add(session.Id, req.IdempotencyKey, session); err != nil {
		return nil, err
	}
	return proto.CloneOf(session), nil
}

func (a *agent) GetSession(_ context.Context, req *pb.GetAgentProviderSessionRequest) (*pb.AgentSession, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	session, err := a.sessions.get(req.SessionId)
	if err != nil {
		return nil, err
	}
	return proto.CloneOf(session), nil
}

// ListSessions only looks up ids: the daemon does the ordering, filtering and paging.
func (a *agent) ListSessions(_ context.Context, req *pb.ListAgentProviderSessionsRequest) (*pb.ListAgentProviderSessionsResponse, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	reply := &pb.ListAgentProviderSessionsResponse{}
	for _, id := range req.SessionIds {
		if session, found := a.sessions.byID[id]; found {
			reply.Sessions = append(reply.Sessions, proto.CloneOf(session))
		}
	}
	return reply, nil
}

func (a *agent) UpdateSession(_ context.Context, req *pb.UpdateAgentProviderSessionRequest) (*pb.AgentSession, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	session, err := a.sessions.get(req.SessionId)
	if err != nil {
		return nil, err
	}
	session.ClientRef = cmp.Or(req.ClientRef, session.ClientRef)
	session.State = cmp.Or(req.State, session.State)
	session.Metadata = cmp.Or(req.Metadata, session.Metadata)
	session.UpdatedAt = timestamppb.Now()
	return proto.CloneOf(session), nil
}
