//! Clients for Open vSwitch's database and control socket.
