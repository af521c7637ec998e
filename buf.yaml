version: v2
modules:
  - path: proto
lint:
  use: [STANDARD]
  # gRPC fixes the names of its health service.
  ignore: [proto/grpc]
