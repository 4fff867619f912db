//! A private network of real switches and test hosts.
