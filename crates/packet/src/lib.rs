//! Packet headers, capture files and IPFIX datagrams.
