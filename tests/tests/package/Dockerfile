# A Debian host that boots with systemd, and has all that docs/deployment.md installs except flowpick.
FROM flowpick-base
RUN rm -f /etc/dpkg/dpkg.cfg.d/*mmdebstrap \
    && apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        curl etcd-server iproute2 iputils-ping openvswitch-switch systemd \
    && rm -r /var/lib/apt/lists/* \
    && systemctl disable etcd
# Docker mounts the container's own control groups read-only, so systemd mounts them anew.
CMD ["sh", "-c", "umount --recursive /sys/fs/cgroup && exec /lib/systemd/systemd"]
