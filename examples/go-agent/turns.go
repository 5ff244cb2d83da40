package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	pb "example.com/go-agent/gen/gestalt/provider/v1"
)

const (
	running   = pb.AgentExecutionStatus_AGENT_EXECUTION_STATUS_RUNNING
	waiting   = pb.AgentExecutionStatus_AGENT_EXECUTION_STATUS_WAITING_FOR_INPUT
	succeeded = pb.AgentExecutionStatus_AGENT_EXECUTION_STATUS_SUCCEEDED
	failed    = pb.AgentExecutionStatus_AGENT_EXECUTION_STATUS_FAILED
	canceled  = pb.AgentExecutionStatus_AGENT_EXECUTION_STATUS_CANCELED
)

// fields is the JSON object of an event or an interaction.
type fields map[string]*structpb.Value

// turn's methods need the agent's lock.
type turn struct {
	state        *pb.AgentTurn
	request      *pb.CreateAgentProviderTurnRequest
	events       []*pb.AgentTurnEvent
	interactions []*interaction
	stop         context.CancelFunc
}

func (t *turn) ended() bool { return t.state.CompletedAt != nil }

// emit drops what comes after the last event, such as the result of a canceled tool call.
func (t *turn) emit(eventType string, data fields) {
	if t.ended() {
		return
	}
	seq := int64(len(t.events) + 1)
	t.events = append(t.events, &pb.AgentTurnEvent{
		Id:         fmt.Sprintf("%s:%d", t.state.Id, seq),
		TurnId:     t.state.Id,
		Seq:        seq,
		Type:       eventType,
		Visibility: "public",
		Data:       &structpb.Struct{Fields: data},
		CreatedAt:  timestamppb.Now(),
	})
}

func (t *turn) end(outcome pb.AgentExecutionStatus, message, eventType string, data fields) {
	if t.ended() {
		return
	}
	t.emit(eventType, data)
	t.state.Status, t.state.StatusMessage, t.state.CompletedAt = outcome, message, timestamppb.Now()
	for _, asked := range t.interactions {
		if asked.state.State == pending {
			asked.state.State = pb.AgentInteractionState_AGENT_INTERACTION_STATE_CANCELED
		}
	}
	t.stop()
}

func (a *agent) CreateTurn(ctx context.Context, req *pb.CreateAgentProviderTurnRequest) (*pb.AgentTurn, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if earlier, found := a.turns.byKey[req.IdempotencyKey]; found {
		return proto.CloneOf(earlier.state), nil
	}
	session, err := a.sessions.get(req.SessionId)
	if err != nil {
		return nil, err
	}
	if session.State == pb.AgentSessionState_AGENT_SESSION_STATE_ARCHIVED {
		return nil, status.Errorf(codes.FailedPrecondition, "session %q is archived", session.Id)
	}
	now := timestamppb.Now()
	t := &turn{request: req, state: &pb.AgentTurn{
		Id:           req.TurnId,
		SessionId:    session.Id,
		Model:        cmp.Or(req.Model, session.Model),
		Status:       running,
		Messages:     req.Messages,
		CreatedBy:    req.CreatedBy,
		CreatedAt:    now,
		StartedAt:    now,
		ExecutionRef: req.ExecutionRef,
	}}
	if err := a.turns.add(req.TurnId, req.IdempotencyKey, t); err != nil {
		return nil, err
	}
	session.LastTurnAt = now
	t.emit("turn.started", nil)

	// The work outlives this call, so it takes the call's trace but not its deadline.
	trace := metadata.MD{"traceparent": metadata.ValueFromIncomingContext(ctx, "traceparent")}
	ctx, t.stop = context.WithCancel(metadata.NewOutgoingContext(context.Background(), trace))
	go a.run(ctx, t)
	return proto.CloneOf(t.state), nil
}

func (a *agent) run(ctx context.Context, t *turn) {
	reply, err := a.reply(ctx, t)
	a.mu.Lock()
	defer a.mu.Unlock()
	if err != nil {
		t.end(failed, err.Error(), "turn.failed", fields{"error": structpb.NewStringValue(err.Error())})
	} else if !t.ended() {
		t.state.OutputText = reply
		t.emit("assistant.completed", fields{"text": structpb.NewStringValue(reply)})
		t.end(succeeded, "", "turn.completed", nil)
	}
}

func (a *agent) GetTurn(_ context.Context, req *pb.GetAgentProviderTurnRequest) (*pb.AgentTurn, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	t, err := a.turns.get(req.TurnId)
	if err != nil {
		return nil, err
	}
	return proto.CloneOf(t.state), nil
}

func (a *agent) ListTurns(_ context.Context, req *pb.ListAgentProviderTurnsRequest) (*pb.ListAgentProviderTurnsResponse, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	reply := &pb.ListAgentProviderTurnsResponse{}
	for id, t := range a.turns.byID {
		if t.state.SessionId == req.SessionId && (len(req.TurnIds) == 0 || slices.Contains(req.TurnIds, id)) {
			reply.Turns = append(reply.Turns, proto.CloneOf(t.state))
		}
	}
	return reply, nil
}

func (a *agent) CancelTurn(_ context.Context, req *pb.CancelAgentProviderTurnRequest) (*pb.AgentTurn, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	t, err := a.turns.get(req.TurnId)
	if err != nil {
		return nil, err
	}
	t.end(canceled, req.Reason, "turn.canceled", fields{"reason": structpb.NewStringValue(req.Reason)})
	return proto.CloneOf(t.state), nil
}

func (a *agent) ListTurnEvents(_ context.Context, req *pb.ListAgentProviderTurnEventsRequest) (*pb.ListAgentProviderTurnEventsResponse, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	t, err := a.turns.get(req.TurnId)
	if err != nil {
		return nil, err
	}
	reply := &pb.ListAgentProviderTurnEventsResponse{}
	for _, event := range t.events {
		if event.Seq > req.AfterSeq && (req.Limit == 0 || len(reply.Events) < int(req.Limit)) {
			reply.Events = append(reply.Events, event) // Events never change, so need no copy.
		}
	}
	return reply, nil
}
