//! Drives the built binary against real Open vSwitch and real etcd.
