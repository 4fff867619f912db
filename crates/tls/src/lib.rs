//! Certificates, and the TLS that every link uses.
