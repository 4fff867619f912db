# A monitored network on one machine. `make up` starts it, and docs/compose.md explains it.
#
#           root-a, root-b
#          /              \
#       rack1            rack2        etcd
#      /     \             |
#    s1 ===== s2 ========= s3         = is a marked trunk
#    |        |           |  \
#    a        b           c   sink

x-build-arguments: &build-arguments
  BASE: ${BASE:-debian:bookworm-slim}
  RUST_BASE: ${RUST_BASE:-rust:1.95-bookworm}

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-flowpick: &flowpick
  <<: *confined
  image: ${IMAGE:-flowpick}

x-lab: &lab
  <<: *confined
  image: ${IMAGE:-flowpick}-lab
  build: {context: ., target: "${BINARY:-source}-lab", args: *build-arguments}

x-member: &member
  FLOWPICK_ETCD: https://etcd:2379
  FLOWPICK_TLS_DIR: /etc/flowpick/tls

x-ready: &ready
  test: [CMD, flowpick, ready]
  interval: 3s
  timeout: 10s
  retries: 5
  start_period: 2m

x-root: &root
  <<: *flowpick
  environment:
    <<: *member
    FLOWPICK_LISTEN: ":8400"
    FLOWPICK_TOKEN_FILE: /etc/flowpick/write/token
    FLOWPICK_READ_TOKEN_FILE: /etc/flowpick/read/token
    # What to detect, for the whole network.
    FLOWPICK_DEDUP: vlan
    FLOWPICK_BULK: 1MB
  healthcheck: *ready
  depends_on:
    roles: {condition: service_completed_successfully}

x-middle: &middle
  <<: *flowpick
  environment: *member
  healthcheck: *ready
  depends_on:
    root-a: {condition: service_healthy}
    root-b: {condition: service_healthy}

# Open vSwitch needs these rights. The agent beside it runs without any.
x-switch: &switch
  <<: *lab
  cap_add: [CHOWN, FSETID, KILL, NET_ADMIN, NET_RAW, SETGID, SETUID]
  devices: [/dev/net/tun]
  tmpfs: [/run, /tmp]
  healthcheck:
    <<: *ready
    test: [CMD, flowpick, ready, --listen, "8400"]

x-host: &host
  <<: *lab
  cap_add: [NET_RAW]

# A cable: the machine itself has no address on it, and routes nothing from it.
x-edge: &edge
  driver_opts: &cable
    com.docker.network.bridge.inhibit_ipv4: "true"
    com.docker.network.bridge.enable_ip_masquerade: "false"

x-trunk: &trunk
  driver_opts:
    <<: *cable
    com.docker.network.driver.mtu: "1504"

services:
  # Makes what is missing of the authority, the certificates and the tokens. Each service mounts only its own.
  certs:
    <<: *flowpick
    build: {context: ., target: "${BINARY:-source}", args: *build-arguments}
    command: >-
      certs /certs --owner 10001:10001
      --group root,rack1,rack2 --switch s1,s2,s3 --server etcd=etcd,127.0.0.1 --client root --token write,read
    user: root
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    restart: "no"
    network_mode: none
    volumes:
      - ca:/certs/ca
      - etcd-tls:/certs/server-etcd
      - etcd-admin-tls:/certs/client-root
      - root-tls:/certs/group-root
      - rack1-tls:/certs/group-rack1
      - rack2-tls:/certs/group-rack2
      - s1-tls:/certs/switch-s1
      - s2-tls:/certs/switch-s2
      - s3-tls:/certs/switch-s3
      - write-token:/certs/token-write
      - read-token:/certs/token-read

  etcd:
    <<: *lab
    user: "10001:10001"
    command: >-
      etcd --data-dir /var/lib/etcd/data --auto-compaction-retention 1h
      --listen-client-urls https://0.0.0.0:2379 --advertise-client-urls https://etcd:2379
      --cert-file /tls/tls.crt --key-file /tls/tls.key --trusted-ca-file /tls/ca.crt --client-cert-auth
    healthcheck:
      <<: *ready
      test: etcdctl --endpoints https://127.0.0.1:2379 --cert /tls/tls.crt --key /tls/tls.key --cacert /tls/ca.crt endpoint health
    volumes: ["etcd-tls:/tls:ro", "etcd-data:/var/lib/etcd"]
    depends_on:
      certs: {condition: service_completed_successfully}

  # Lets each member reach only its own keys in etcd. An argument is MEMBER=PARENT.
  roles:
    <<: *lab
    user: "10001:10001"
    command: >-
      roles group-root group-rack1=root group-rack2=root
      switch-s1=rack1 switch-s2=rack1 switch-s3=rack2
    restart: "no"
    environment:
      ETCDCTL_ENDPOINTS: https://etcd:2379
      ETCDCTL_CACERT: /tls/ca.crt
      ETCDCTL_CERT: /tls/tls.crt
      ETCDCTL_KEY: /tls/tls.key
    volumes: ["etcd-admin-tls:/tls:ro"]
    depends_on:
      etcd: {condition: service_healthy}

  root-a:
    <<: *root
    hostname: root-a
    command: aggregator --group root --grpc :7400 --advertise root-a
    ports: ["127.0.0.1:${PORT_A:-8400}:8400"]
    volumes:
      - root-tls:/etc/flowpick/tls:ro
      - write-token:/etc/flowpick/write:ro
      - read-token:/etc/flowpick/read:ro
      - root-a-data:/var/lib/flowpick

  root-b:
    <<: *root
    hostname: root-b
    command: aggregator --group root --grpc :7400 --advertise root-b
    ports: ["127.0.0.1:${PORT_B:-8401}:8400"]
    volumes:
      - root-tls:/etc/flowpick/tls:ro
      - write-token:/etc/flowpick/write:ro
      - read-token:/etc/flowpick/read:ro
      - root-b-data:/var/lib/flowpick

  rack1:
    <<: *middle
    hostname: rack1
    command: aggregator --group rack1 --parent root --grpc :7400 --advertise rack1
    volumes: ["rack1-tls:/etc/flowpick/tls:ro"]

  rack2:
    <<: *middle
    hostname: rack2
    command: aggregator --group rack2 --parent root --grpc :7400 --advertise rack2
    volumes: ["rack2-tls:/etc/flowpick/tls:ro"]

  s1:
    <<: *switch
    hostname: s1
    command: switch --parent rack1 --listen 8400
    environment: {<<: *member, EDGES: s1-to-a, TRUNKS: s1-to-s2}
    networks:
      default:
      a-s1: {aliases: [s1-to-a]}
      s1-s2: {aliases: [s1-to-s2]}
    volumes: ["s1-tls:/etc/flowpick/tls:ro"]
    depends_on:
      rack1: {condition: service_healthy}

  s2:
    <<: *switch
    hostname: s2
    command: switch --parent rack1 --listen 8400
    environment: {<<: *member, EDGES: s2-to-b, TRUNKS: s2-to-s1 s2-to-s3}
    networks:
      default:
      b-s2: {aliases: [s2-to-b]}
      s1-s2: {aliases: [s2-to-s1]}
      s2-s3: {aliases: [s2-to-s3]}
    volumes: ["s2-tls:/etc/flowpick/tls:ro"]
    depends_on:
      rack1: {condition: service_healthy}

  s3:
    <<: *switch
    hostname: s3
    command: switch --parent rack2 --listen 8400
    environment: {<<: *member, EDGES: s3-to-c s3-to-sink, TRUNKS: s3-to-s2}
    networks:
      default:
      c-s3: {aliases: [s3-to-c]}
      sink-s3: {aliases: [s3-to-sink]}
      s2-s3: {aliases: [s3-to-s2]}
    volumes: ["s3-tls:/etc/flowpick/tls:ro"]
    depends_on:
      rack2: {condition: service_healthy}

  # Each argument is a flow's source, and its frames of 1,000 bytes a second. 198.18.0.1 is the sequential flow, which
  # crosses all three switches. 198.18.0.8 is the split flow, which is large only when its three parts are added up.
  a:
    <<: *host
    command: host.py 198.18.0.8=80 198.18.0.1=120
    networks: [a-s1]
    depends_on:
      s1: {condition: service_healthy}

  b:
    <<: *host
    command: host.py 198.18.0.8=80 198.18.0.2=300
    networks: [b-s2]
    depends_on:
      s2: {condition: service_healthy}

  c:
    <<: *host
    command: host.py 198.18.0.8=80 198.18.0.3=40
    networks: [c-s3]
    depends_on:
      s3: {condition: service_healthy}

  sink:
    <<: *host
    command: host.py
    networks: [sink-s3]
    depends_on:
      s3: {condition: service_healthy}

networks:
  a-s1: *edge
  b-s2: *edge
  c-s3: *edge
  sink-s3: *edge
  s1-s2: *trunk
  s2-s3: *trunk

volumes:
  ca:
  etcd-tls:
  etcd-admin-tls:
  root-tls:
  rack1-tls:
  rack2-tls:
  s1-tls:
  s2-tls:
  s3-tls:
  write-token:
  read-token:
  etcd-data:
  root-a-data:
  root-b-data:
