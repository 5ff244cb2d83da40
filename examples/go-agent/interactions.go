package main

import (
	"context"
	"crypto/rand"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	pb "example.com/go-agent/gen/gestalt/provider/v1"
)

const pending = pb.AgentInteractionState_AGENT_INTERACTION_STATE_PENDING

type interaction struct {
	state  *pb.AgentInteraction
	turn   *turn
	answer chan fields
}

// ask holds the turn until a person answers or the turn is canceled.
func (a *agent) ask(ctx context.Context, t *turn, question *pb.AgentInteraction) (fields, error) {
	asked := &interaction{state: question, turn: t, answer: make(chan fields, 1)}
	if err := a.open(asked); err != nil {
		return nil, err
	}
	select {
	case answer := <-asked.answer:
		return answer, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (a *agent) open(asked *interaction) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	t, question := asked.turn, asked.state
	if t.ended() {
		return context.Canceled
	}
	question.Id, question.TurnId, question.SessionId = rand.Text(), t.state.Id, t.state.SessionId
	question.State, question.CreatedAt = pending, timestamppb.Now()
	if err := a.interactions.add(question.Id, "", asked); err != nil {
		return err
	}
	t.interactions = append(t.interactions, asked)
	t.emit("interaction.requested", fields{"interaction_id": structpb.NewStringValue(question.Id)})
	t.state.Status = waiting
	return nil
}

func (a *agent) ResolveInteraction(_ context.Context, req *pb.ResolveAgentProviderInteractionRequest) (*pb.AgentInteraction, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	asked, err := a.interactions.get(req.InteractionId)
	if err != nil {
		return nil, err
	}
	if asked.state.State != pending {
		return nil, status.Errorf(codes.FailedPrecondition, "interaction %q is no longer pending", req.InteractionId)
	}
	asked.state.State = pb.AgentInteractionState_AGENT_INTERACTION_STATE_RESOLVED
	asked.state.Resolution, asked.state.ResolvedAt = req.Resolution, timestamppb.Now()
	asked.turn.emit("interaction.resolved", fields{"interaction_id": structpb.NewStringValue(req.InteractionId)})
	asked.turn.state.Status = running
	asked.answer <- req.Resolution.GetFields()
	return proto.CloneOf(asked.state), nil
}

func (a *agent) GetInteraction(_ context.Context, req *pb.GetAgentProviderInteractionRequest) (*pb.AgentInteraction, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	asked, err := a.interactions.get(req.InteractionId)
	if err != nil {
		return nil, err
	}
	return proto.CloneOf(asked.state), nil
}

func (a *agent) ListInteractions(_ context.Context, req *pb.ListAgentProviderInteractionsRequest) (*pb.ListAgentProviderInteractionsResponse, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	t, err := a.turns.get(req.TurnId)
	if err != nil {
		return nil, err
	}
	reply := &pb.ListAgentProviderInteractionsResponse{}
	for _, asked := range t.interactions {
		reply.Interactions = append(reply.Interactions, proto.CloneOf(asked.state))
	}
	return reply, nil
}
