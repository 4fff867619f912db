//! The gRPC service between agents and aggregators.
