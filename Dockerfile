# Targets:
#   source        flowpick, compiled here. This is the default
#   prebuilt      flowpick, with the binary that lies at target/image/flowpick
#   source-lab, prebuilt-lab
#                 the same with Open vSwitch, etcd and a test host, for docker-compose.yml
# Both bases are Debian, of one release. scripts/base-image makes them where none can be pulled.
ARG BASE=debian:bookworm-slim
ARG RUST_BASE=rust:1.95-bookworm

FROM ${BASE} AS runtime
ARG DEBIAN_FRONTEND=noninteractive
RUN test -e /etc/ssl/certs/ca-certificates.crt || { \
        apt-get update && apt-get install -y --no-install-recommends ca-certificates && rm -r /var/lib/apt/lists/*; }
RUN groupadd --gid 10001 flowpick \
    && useradd --uid 10001 --gid flowpick --home-dir /var/lib/flowpick --shell /usr/sbin/nologin flowpick \
    && install -d -o flowpick -g flowpick -m 700 /var/lib/flowpick \
    && ln -s /opt/flowpick/flowpick /usr/local/bin/
ENV XDG_STATE_HOME=/var/lib
USER 10001:10001
ENTRYPOINT ["flowpick"]

FROM runtime AS lab
USER root
ARG DEBIAN_FRONTEND=noninteractive
RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        etcd-client etcd-server ethtool iproute2 openvswitch-switch python3-minimal \
    && rm -r /var/lib/apt/lists/* \
    && install -d -o flowpick -g flowpick -m 700 /var/lib/etcd
COPY deploy/compose/roles deploy/compose/switch deploy/compose/host.py /usr/local/bin/
ENTRYPOINT []

FROM runtime AS prebuilt
# The brackets let the binary be absent: Docker's older builder runs this stage on its way to the later ones.
COPY LICENSE target/image/flowpic[k] /opt/flowpick/

FROM lab AS prebuilt-lab
COPY --from=prebuilt /opt/flowpick /opt/flowpick

FROM ${RUST_BASE} AS build
ARG DEBIAN_FRONTEND=noninteractive
RUN apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev libprotobuf-dev protobuf-compiler
WORKDIR /source
COPY . .
RUN cargo build --locked --release --package flowpick && mv target/release/flowpick . && rm -r target

FROM lab AS source-lab
COPY --from=build /source/LICENSE /source/flowpick /opt/flowpick/

FROM runtime AS source
COPY --from=build /source/LICENSE /source/flowpick /opt/flowpick/
