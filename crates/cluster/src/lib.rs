//! Membership, election and shared settings in etcd.
