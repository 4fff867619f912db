apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: flowpick

resources:
  - namespace.yaml
  - etcd.yaml
  - root.yaml
  - rack1.yaml
  - node-agents.yaml
  - metrics.yaml

configMapGenerator:
  # Every flowpick process has these. A change renames the ConfigMap, which replaces the pods one by one.
  - name: flowpick
    literals:
      - FLOWPICK_ETCD=https://flowpick-etcd-0.flowpick-etcd:2379,https://flowpick-etcd-1.flowpick-etcd:2379,https://flowpick-etcd-2.flowpick-etcd:2379
      - FLOWPICK_TLS_DIR=/etc/flowpick/tls
      - FLOWPICK_HTTP_CERT=/etc/flowpick/https/tls.crt
      - FLOWPICK_HTTP_KEY=/etc/flowpick/https/tls.key
      - FLOWPICK_READ_TOKEN_FILE=/etc/flowpick/read/token
      - FLOWPICK_LOG_FORMAT=json
  # FLOWPICK_TRUNKS belongs here too, if the bridge has ports that lead to other monitored switches.
  - name: flowpick-node-agent
    literals:
      - FLOWPICK_OVS_BRIDGE=br0
      - FLOWPICK_PARENT=rack1
  # This one keeps its name, since the root takes up a changed file without a restart.
  - name: flowpick-root
    files:
      - flowpick.toml
    options:
      disableNameSuffixHash: true
