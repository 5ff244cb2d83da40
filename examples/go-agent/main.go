// An agent provider that follows commands, written with only the stock gRPC library.
package main

import (
	"context"
	"errors"
	"log"
	"net"
	"os"
	"os/signal"
	"strconv"
	"syscall"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/protobuf/types/known/emptypb"

	pb "example.com/go-agent/gen/gestalt/provider/v1"
)

const (
	protocolVersion = 3
	// gRPC's default is 4 MiB, and the daemon sends up to 16.
	maxMessageBytes = 16 << 20
)

func main() {
	if err := serve(); err != nil {
		log.Fatal(err)
	}
}

func serve() error {
	daemon, err := strconv.Atoi(os.Getenv("GESTALT_PLUGIN_PARENT_PID"))
	if err != nil {
		return errors.New("GESTALT_PLUGIN_PARENT_PID is not set; run this under gestaltd, as gestalt.yaml does")
	}
	host, err := grpc.NewClient("unix:"+os.Getenv("GESTALT_AGENT_HOST_SOCKET"),
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxMessageBytes)))
	if err != nil {
		return err
	}
	defer host.Close()
	listener, err := net.Listen("unix", os.Getenv("GESTALT_PLUGIN_SOCKET"))
	if err != nil {
		return err
	}

	server := grpc.NewServer(grpc.MaxRecvMsgSize(maxMessageBytes))
	pb.RegisterProviderLifecycleServer(server, lifecycle{})
	pb.RegisterAgentProviderServer(server, newAgent(pb.NewAgentHostClient(host)))

	terminated, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	go func() {
		defer server.GracefulStop()
		for syscall.Kill(daemon, 0) == nil {
			select {
			case <-terminated.Done():
				return
			case <-time.After(time.Second):
			}
		}
	}()
	return server.Serve(listener)
}

type lifecycle struct {
	pb.UnimplementedProviderLifecycleServer
}

func (lifecycle) GetProviderIdentity(context.Context, *emptypb.Empty) (*pb.ProviderIdentity, error) {
	return &pb.ProviderIdentity{
		Kind:               pb.ProviderKind_PROVIDER_KIND_AGENT,
		Warnings:           []string{"sessions are kept in memory, and end with this process"},
		MinProtocolVersion: protocolVersion,
		MaxProtocolVersion: protocolVersion,
	}, nil
}

func (lifecycle) ConfigureProvider(context.Context, *pb.ConfigureProviderRequest) (*pb.ConfigureProviderResponse, error) {
	return &pb.ConfigureProviderResponse{ProtocolVersion: protocolVersion}, nil
}

func (lifecycle) HealthCheck(context.Context, *emptypb.Empty) (*pb.HealthCheckResponse, error) {
	return &pb.HealthCheckResponse{Ready: true}, nil
}
