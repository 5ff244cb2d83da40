package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"maps"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/types/known/structpb"

	pb "example.com/go-agent/gen/gestalt/provider/v1"
)

const hostTimeout = time.Minute

// reply works out a turn. This is where a real agent would call a model.
func (a *agent) reply(ctx context.Context, t *turn) (string, error) {
	var text string
	for _, message := range t.request.Messages {
		text = message.Text
	}
	switch command, rest, _ := strings.Cut(text, " "); command {
	case "call":
		id, arguments, _ := strings.Cut(rest, " ")
		return a.call(ctx, t, id, cmp.Or(arguments, "{}"))
	case "ask":
		answer, err := a.ask(ctx, t, &pb.AgentInteraction{
			Type:   pb.AgentInteractionType_AGENT_INTERACTION_TYPE_INPUT,
			Prompt: rest,
		})
		return "You answered: " + answer["response"].GetStringValue(), err
	default:
		return `Say "call TOOL [JSON]" or "ask QUESTION".`, nil
	}
}

// call asks before every call, since the base protocol does not say which tools only read.
func (a *agent) call(ctx context.Context, t *turn, toolID, argumentsJSON string) (string, error) {
	arguments := &structpb.Struct{}
	if err := protojson.Unmarshal([]byte(argumentsJSON), arguments); err != nil {
		return "", fmt.Errorf("the arguments must be a JSON object: %w", err)
	}
	tool, err := a.findTool(ctx, t, toolID)
	if err != nil {
		return "", err
	}
	request := fields{"tool_id": structpb.NewStringValue(tool.Id), "arguments": structpb.NewStructValue(arguments)}
	answer, err := a.ask(ctx, t, &pb.AgentInteraction{
		Type:    pb.AgentInteractionType_AGENT_INTERACTION_TYPE_APPROVAL,
		Prompt:  "Call " + tool.Id + "?",
		Request: &structpb.Struct{Fields: request},
	})
	if err != nil || !answer["approved"].GetBoolValue() {
		return "I did not call " + tool.Id + ".", err
	}

	callID := rand.Text()
	emit := func(eventType string, details fields) {
		data := fields{"tool_call_id": structpb.NewStringValue(callID), "tool_name": structpb.NewStringValue(tool.Name)}
		maps.Copy(data, details)
		a.mu.Lock()
		defer a.mu.Unlock()
		t.emit(eventType, data)
	}
	emit("tool.started", request)
	result, err := a.execute(ctx, &pb.ExecuteAgentToolRequest{
		SessionId:      t.request.SessionId,
		TurnId:         t.request.TurnId,
		ToolGrant:      t.request.ToolGrant,
		ToolCallId:     callID,
		IdempotencyKey: callID,
		ToolId:         tool.Id,
		Arguments:      arguments,
	})
	if err != nil {
		result = &pb.ExecuteAgentToolResponse{Status: 503, Body: "the outcome is unknown: " + err.Error()}
	}
	code, body := structpb.NewNumberValue(float64(result.Status)), structpb.NewStringValue(result.Body)
	if result.Status >= 400 {
		emit("tool.failed", fields{"status": code, "error": body})
	} else {
		emit("tool.completed", fields{"status": code, "output": body})
	}
	return fmt.Sprintf("%s answered %d: %s", tool.Id, result.Status, result.Body), nil
}

// findTool searches for a tool that is not listed, since a long list is cut short.
func (a *agent) findTool(ctx context.Context, t *turn, id string) (*pb.ResolvedAgentTool, error) {
	if tool := toolByID(t.request.Tools, id); tool != nil {
		return tool, nil
	}
	ctx, cancel := context.WithTimeout(ctx, hostTimeout)
	defer cancel()
	found, err := a.host.SearchTools(ctx, &pb.SearchAgentToolsRequest{
		SessionId: t.request.SessionId,
		TurnId:    t.request.TurnId,
		ToolGrant: t.request.ToolGrant,
		Query:     id,
	})
	if err != nil {
		return nil, err
	}
	if tool := toolByID(found.Tools, id); tool != nil {
		return tool, nil
	}
	return nil, fmt.Errorf("this turn has no tool %q", id)
}

func toolByID(tools []*pb.ResolvedAgentTool, id string) *pb.ResolvedAgentTool {
	for _, tool := range tools {
		if tool.Id == id {
			return tool
		}
	}
	return nil
}

// execute asks again while the daemon says that the tool was not started.
func (a *agent) execute(ctx context.Context, req *pb.ExecuteAgentToolRequest) (*pb.ExecuteAgentToolResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, hostTimeout)
	defer cancel()
	for {
		result, err := a.host.ExecuteTool(ctx, req)
		if status.Code(err) != codes.Aborted {
			return result, err
		}
		time.Sleep(250 * time.Millisecond)
	}
}
