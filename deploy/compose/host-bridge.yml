# Adds an agent for a bridge of this machine's own Open vSwitch. docs/compose.md says how to use it.

# Marks are for a network that was prepared for them.
x-unmarked: &unmarked
  environment: {FLOWPICK_DEDUP: edge}

x-host-side: &host-side
  image: ${IMAGE:-flowpick}
  # Open vSwitch's sockets belong to root. The container has none of root's capabilities.
  user: root
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  root-a: *unmarked
  root-b: *unmarked

  # The agent is outside the stack's network, and finds these two on loopback. Debian's own etcd takes port 2379.
  etcd:
    ports: ["127.0.0.1:${PORT_ETCD:-12379}:2379"]
  rack1:
    ports: ["127.0.0.1:7400:7400"]

  host-certs:
    <<: *host-side
    command: certs /certs --switch ${BRIDGE:?name the bridge}
    network_mode: none
    volumes: ["ca:/certs/ca", "host-tls:/certs/switch-${BRIDGE}"]
    depends_on:
      certs: {condition: service_completed_successfully}

  host-roles:
    <<: *host-side
    image: ${IMAGE:-flowpick}-lab
    user: "10001:10001"
    command: roles switch-${BRIDGE}=rack1
    environment:
      ETCDCTL_ENDPOINTS: https://etcd:2379
      ETCDCTL_CACERT: /tls/ca.crt
      ETCDCTL_CERT: /tls/tls.crt
      ETCDCTL_KEY: /tls/tls.key
    volumes: ["etcd-admin-tls:/tls:ro"]
    depends_on:
      roles: {condition: service_completed_successfully}

  host-agent:
    <<: *host-side
    command: >-
      agent --etcd https://etcd:${PORT_ETCD:-12379} --parent rack1 --tls-dir /etc/flowpick/tls --ovs-bridge ${BRIDGE}
    restart: unless-stopped
    # Open vSwitch sends its samples to the machine's loopback address.
    network_mode: host
    extra_hosts: ["etcd:127.0.0.1", "rack1:127.0.0.1"]
    volumes: ["host-tls:/etc/flowpick/tls:ro", "${OVS_RUNDIR:-/run/openvswitch}:/run/openvswitch"]
    depends_on:
      host-certs: {condition: service_completed_successfully}
      host-roles: {condition: service_completed_successfully}
      rack1: {condition: service_healthy}

volumes:
  host-tls:
